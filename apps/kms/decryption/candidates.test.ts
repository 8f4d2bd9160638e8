import { findCandidates } from './candidates.js';

const merchant = { name: 'shop', graceDays: 0 };
const bdk = {
  name: 'bdk',
  type: 'bdk-tdes',
  state: 'active',
  grants: [{ merchant: 'shop', ksnPrefix: '', variants: ['data', 'pin'] }],
};
const records = { keys: new Map([['bdk', bdk]]), granted: new Map([['shop', [bdk]]]) };
const swipe = { format: 'raw', ksn: Buffer.from('FFFF9876543210E00001', 'hex') };

test.each([
  ['its own key', [{ key: 'bdk', sameMerchant: true, supersededAt: null }]],
  ['a granted key', []],
])('a device whose model reads no cards decrypts nothing under %s', (_, keys) => {
  const owner = { serial: 'P1', merchant: 'shop', state: 'provisioned', trackKey: null, keys };
  const find = (readsCards) => findCandidates(swipe, { ...owner, readsCards }, merchant, records, true);
  expect(find(true).usable).toHaveLength(1);
  expect(() => find(false)).toThrow('does not decrypt to card data');
});
