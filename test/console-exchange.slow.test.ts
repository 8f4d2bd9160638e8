import { chromiumPath, launch, Visitor } from './support/browser.js';
import { TestKms } from './support/kms.js';
import { describeWith } from './support/needs.js';

describeWith('Chromium', chromiumPath)('the console', () => {
  test('adds a partner, and sends and receives a key by each method', async () => {
    const [browser, kms] = await Promise.all([launch(), TestKms.start({}, { workers: false })]);
    try {
      const { visitor: user } = await Visitor.linked(browser, kms.url, kms.token);
      const { kcv } = await kms.staff.call('generateKey', { name: 'bdk', type: 'bdk-tdes', exportable: true });
      for (const kind of ['ec', 'rsa']) {
        await kms.staff.call('generateKey', { name: kind, type: `exchange-${kind}`, bits: kind === 'ec' ? 521 : 2048 });
        await user.open('Keys');
        await user.follow(kind);
        const certificate = await user.download(() => user.press('Download certificate'));
        if (kind === 'ec') await user.inspect('exchange key');
        await user.open('Partners');
        await user.act('Add partner', { Name: `self-${kind}`, 'Certificate file': certificate });
        await user.dismiss();
        if (kind === 'rsa') await user.inspect('partners');
        await user.follow(`self-${kind}`);
        const own = { 'Our exchange key': { choose: kind } };
        let nonce = {};
        if (kind === 'rsa') {
          await user.act('Issue nonce');
          nonce = { Nonce: await user.dialog.locator('code').innerText() };
          await user.dismiss();
        }
        await user.act('Send key', { 'Key to send': { choose: 'bdk' }, ...own, ...nonce });
        const block = await user.secret('Block');
        const sent =
          kind === 'rsa'
            ? { 'TR-34 token, in hex': block }
            : { 'TR-31 key block': block, 'Shared information': await user.secret('Shared info') };
        await user.dismiss();
        await user.begin('Receive key');
        if (kind === 'ec') await user.inspect('receive key');
        await user.send({ Name: `back-${kind}`, ...own, ...sent }, 'Receive key');
        await user.dismiss();
        expect((await user.rows('Exchanges', `back-${kind}`))[0]).toContain(kcv);
      }
      await user.inspect('partner');
      await user.open('Exchanges');
      await user.inspect('exchanges');
    } finally {
      await browser.close();
      await kms.close();
    }
  }, 300_000);
});
