import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { seeded } from '../../../../../test/support/property.js';
import { ProfileError } from '../../../profiles/document/error.js';
import { ProfileSchemas } from '../../../profiles/profile-schema.js';
import { clockCommands, settingCommands } from './commands.js';
import { knownTags } from './emv/dictionary.js';
import { renderEmv, templateVariables } from './emv/render.js';
import { profileSchema } from './schema.js';

const schemas = new ProfileSchemas(new Map([['bezel5', profileSchema]]));
const readProfile = (text) => schemas.read(text);
const example = readFileSync('examples/profile.yaml', 'utf8');
const base = 'name: p\nhostKey: h\noutput: rsa\n';
const specOf = (more) => readProfile(base + more).spec;
const terminal = (tags) => `emv:\n  terminal:\n    ${tags.replaceAll('\n', '\n    ')}`;
const applications = (count) =>
  `emv: { applications: [${Array.from({ length: count }, (_, n) => `{ aid: A0000099${n + 10} }`).join()}] }`;
const hexOf = (bytes) => bytes.toString('hex').toUpperCase();
const messages = (commands) => commands.map(({ message }) => hexOf(message));

describe('readProfile', () => {
  test('the example has no warnings, and needs only a serial', () => {
    const { spec, warnings, lineOf } = readProfile(example);
    expect(warnings).toEqual([]);
    expect(templateVariables(spec)).toEqual([]);
    expect(renderEmv(spec, { serial: 'UIC0001' }).applications).toHaveLength(2);
    expect(example.split('\n')[lineOf(['wallet', 'merchantKeys', 0, 'key']) - 1]).toContain('test-wallet-merchant');
  });

  test.each([
    ['merchantName: Store #12', ['" #12" is a comment in YAML, so merchantName is "Store"']],
    ['merchantName: Gate #B', ['so merchantName is "Gate"']],
    ['terminalId: LANE #2', ['so terminalId is "LANE"']],
    ["merchantName: 'Store #12'", []],
    ['merchantName: Store # as on the receipt', []],
    ["DF21: '000000005000'", ['equivalent is cvmLimit (FFFF8103)']],
  ])('%s warns of %j', (line, expected) => {
    const warnings = readProfile(base + terminal(line)).warnings.filter((text) => text.startsWith('Line 6'));
    expect(warnings.filter((text) => !text.includes('the manual'))).toEqual(
      expected.map((text) => expect.stringContaining(text)),
    );
  });

  test('naming the default model changes nothing, and an unknown model is refused', () => {
    expect(specOf('model: bezel5')).toStrictEqual(specOf(''));
    expect(() => specOf('model: other')).toThrow('Line 4: model can only be bezel5.');
  });

  test("another model's profile is read by that model's schema, and keeps the model's name", () => {
    const pad = { read: (root) => ({ spec: { fields: [...root.value.keys()] } }) };
    const both = new ProfileSchemas(new Map(Object.entries({ bezel5: profileSchema, pad })));
    expect(both.read('model: pad\nloadingKey: k').spec).toEqual({ model: 'pad', fields: ['loadingKey'] });
  });

  test('the reference names every tag', () => {
    const page = readFileSync('docs/profiles.md', 'utf8');
    expect(knownTags.filter(({ tag, name }) => !page.includes(`\`${name}\` ${tag}`))).toEqual([]);
  });

  test('unquoted digits stay as they are', () => {
    const spec = specOf(
      `wallet: { symmetryKey: 007, merchantKeys: [{ key: 1e3, mid: 0000 }] }\n${terminal('9F1A: 0840')}`,
    );
    expect(spec.wallet).toEqual({ symmetryKey: '007', merchantKeys: [{ key: '1e3', mid: '0000' }] });
    expect(spec.emv.terminal).toEqual({ '9F1A': '0840' });
  });

  test('equal meaning gives equal JSON', () => {
    const one = `acceptHostKeys: [b, a, h, b]\nwallet: {}\nsettings: { selfArm: yes, clock: sync }
emv:
  applications:
    - { aid: a0 00 00 00 04 10 10, tags: &limits { cvmLimit: 50, ttq: 8000a000 } }
    - { aid: A0000000031010, transactionType: purchase, tags: { <<: *limits } }`;
    const tags = 'FFFF8103: "000000005000", 9f66: 8000A000';
    const other = `settings: { clock: utc, selfArm: true, isis: {} }\ndialect:\nacceptHostKeys: [a, b]
emv: { applications: [{ tags: { 9F06: A0000000031010, 9C: 00, ${tags} } }, { aid: A0000000041010, tags: { ${tags} } }] }`;
    expect(JSON.stringify(specOf(one))).toBe(JSON.stringify(specOf(other)));
  });

  test('lineOf follows the sorted host keys', () => {
    expect(readProfile(`${base}acceptHostKeys:\n  - b\n  - a`).lineOf(['acceptHostKeys', 0])).toBe(6);
  });

  test.each([
    ['country: 840', '9F1A', '0840'],
    ['cvmLimit: 50.00', 'FFFF8103', '000000005000'],
    ['cvmLimit: 0,5', 'FFFF8103', '000000000050'],
    ['cvmLimit: 500\ncurrency: 392', 'FFFF8103', '000000000500'],
    ['cvmLimit: 1.5\n5F36: 03', 'FFFF8103', '000000001500'],
    ['floorLimit: 100.00', '9F1B', '00002710'],
    ['terminalId: 007', '9F1C', '3030372020202020'],
    ['5F57: ""', '5F57', ''],
  ])('encodes %j', (tags, tag, hex) => {
    expect(specOf(terminal(tags)).emv.terminal[tag]).toBe(hex);
  });

  test.each([
    ['dukpt: { slot1: a }', 'every key twice'],
    [terminal('DF7F: 01'), 'Line 6: the tag DF7F is not known'],
    [terminal('country: 840'), 'also requires merchantCategory (9F15)'],
    [applications(3), 'may refuse some'],
  ])('warns of %j', (more, warning) => {
    expect(readProfile(base + more).warnings.join()).toContain(warning);
  });

  test.each([
    ['setings: {}', 'Line 4: "setings" is not known in the profile. Did you mean "settings"?'],
    ['name: q', 'Line 4: "name" is also on line 1'],
    ['dukpt: { slot1: a, slot2: a }', 'same BDK'],
    ['dukpt:\n  slot1: a\n  slot2:', 'Line 6: slot2 has no value'],
    ['dukpt:\n\tslot1: a', 'not tabs'],
    ['acceptHostKeys: [../x]', 'must be a name'],
    ['sessionId: random', 'needs a dukpt section'],
    [`wallet: { symmetryKey: w, merchantKeys: [${Array(9).fill('{ key: k, mid: 0000 }').join()}] }`, 'at most 8'],
    ['settings: { encryptedOutput: false }', 'contradicts'],
    ['settings: { restoreDefaults: true }', 'not known'],
    ['settings: { clock: America/NewYork }', '"America/New_York"'],
    ['settings: { preamble: longer }', 'up to 5'],
    [`settings: { isis: { loyaltyIds: [${'AA'.repeat(200)}, ${'BB'.repeat(57)}] } }`, '256 bytes'],
    ['dialect: { trackKey: date }', 'Did you mean "data"?'],
    [terminal('contry: 840'), 'Did you mean "country"?'],
    [terminal('9F: 00'), "not a tag's name or number"],
    [terminal('9F1A: 840'), 'has 3 hex digits'],
    [terminal('9F1A: 084A'), 'only the digits'],
    [terminal('9F1C: 12345678'), 'use the name terminalId'],
    [terminal('9F1A: 0840\ncountry: 840'), 'also set on line 6'],
    [terminal('cvmLimit: 1,000'), 'must be an amount'],
    [terminal('cvmLimit: 000000005000'), 'must be an amount'],
    [terminal('merchantName: Café'), 'ASCII'],
    [terminal('terminalId: "{{serial"'), 'broken template'],
    [terminal('terminalId: "TOOLONG1{{serial}}"'), '1 to 8'],
    ['emv: { applications: [{ tags: { ttq: 80000000 } }] }', 'needs an aid'],
    ['emv: { applications: [{ aid: A000000003 }, { aid: A000000003 }] }', 'same AID'],
    [`emv: { applications: [{ aid: A000000003, tags: { revocationList: ${'00'.repeat(1007)} } }] }`, '1025 bytes'],
    [applications(12), 'at most 11'],
    ['a: &a [*a]', 'aliases'],
    [
      `a0: &a0 [x]\n${[1, 2, 3, 4, 5].map((n) => `a${n}: &a${n} [${Array(9).fill(`*a${n - 1}`)}]`).join('\n')}`,
      'aliases',
    ],
    [`#${' '.repeat(2 ** 20)}`, '1 MiB'],
  ])('refuses case %#', (more, cause) => {
    expect(() => specOf(more)).toThrow(cause);
  });

  test('lists every mistake, and never a pasted key', () => {
    expect(() => readProfile('name: p\noutput: dukpt-tdes\n0123456789ABCDEFFEDCBA9876543210: x')).toThrow(
      /^Line 1: the profile needs hostKey.\nLine 2: .* needs a dukpt section.*\nLine 3: "\.\.\." is not known/,
    );
  });

  test('an edited profile gives a usable spec or a named error', () => {
    const insert = fc.oneof(
      fc.string({ maxLength: 3 }),
      fc.constantFrom('\n', ': ', '- ', '{{', '&a ', '*a', '[', '!!int '),
    );
    const property = fc.property(fc.nat(example.length), fc.nat(12), insert, (at, length, text) => {
      try {
        const { spec } = readProfile(example.slice(0, at) + text + example.slice(at + length));
        settingCommands(spec);
        renderEmv(spec, { serial: 'UIC0001' });
        return [spec.name, spec.hostKey, spec.output].every((value) => typeof value === 'string');
      } catch (error) {
        return error instanceof ProfileError;
      }
    });
    fc.assert(property, seeded());
  });
});

describe('renderEmv', () => {
  const spec = specOf(terminal('terminalId: {{ Terminal ID }}\n9F1E: "{{serial|last8}}"'));

  test('fills templates', () => {
    expect(templateVariables(spec)).toEqual(['terminal_id']);
    const { terminal: tags } = renderEmv(spec, { serial: 'UIC00000001', terminal_id: '0000101' });
    expect(tags.map(({ tag, value }) => `${tag}=${value}`)).toEqual(['9F1C=0000101 ', '9F1E=00000001']);
  });

  test.each([
    [undefined, 'needs a value for terminal_id'],
    ['123456789', '1 to 8 characters'],
    ['{{x}}', 'only letters and digits'],
    ['1.2E+11', 'spreadsheet'],
  ])('names the tag when the value is %s', (value, cause) => {
    expect(() => renderEmv(spec, { serial: 'A1', terminal_id: value })).toThrow(new RegExp(`9F1C.*${cause}`));
  });
});

describe('commands', () => {
  test('settings leave out the clock and loyalty IDs', () => {
    const spec = specOf(`settings: { clock: UTC, brands: visa, cvmLimit: 25.00, postamble: POST, preamble: "",
      isis: { merchantId: 1122334455667701, loyaltyIds: [01] } }`);
    const expected = ['4C423003', '564C000000002500', '465000', '4670504F5354', '49534D081122334455667701'];
    expect(messages(settingCommands(spec))).toEqual(expected);
  });

  test("the clock is set to the zone's date and time (PM098 p. 56)", () => {
    const commands = clockCommands('America/New_York', new Date('2012-12-07T02:26:30.010Z'));
    expect(messages(commands)).toEqual(['3534140C0C0604', '3535151A1E000A']);
  });
});
