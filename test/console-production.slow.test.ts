import { chromiumPath, launch, Visitor } from './support/browser.js';
import { Sandbox } from './support/cli.js';
import { describeWith } from './support/needs.js';

const profile = (selfArm) => Buffer.from(`name: kiosk\nhostKey: host\noutput: rsa\nsettings:\n  selfArm: ${selfArm}\n`);

describeWith('Chromium', chromiumPath)('the console in production', () => {
  const sandbox = new Sandbox();
  let browser, shares, invitations, first: Visitor, second: Visitor, keeper: Visitor, witness: Visitor;

  beforeAll(async () => {
    ({ shares, invitations } = await sandbox.json('init --data-dir data --production --admin admin-a admin-b'));
    [browser] = await Promise.all([launch(), sandbox.serve()]);
    [first, second, keeper, witness] = await Promise.all(
      ['admin-a', 'admin-b', 'custodian-a', 'custodian-b'].map((name) =>
        Visitor.arrive(browser, sandbox.env.KEYROOM_URL, name),
      ),
    );
  });

  afterAll(async () => {
    await browser?.close();
    await sandbox.close();
  });

  async function review(approver: Visitor, summary) {
    await approver.open('Approvals');
    await approver.page.getByRole('link', { name: summary }).click();
    await approver.see('What will change');
  }

  test('two shares from two browsers unseal it, and the first administrators log in', async () => {
    await Promise.all([first.page.goto('/'), second.page.goto('/')]);
    await first.send({ 'Your share': shares[0].slice(0, -4) }, 'Give share');
    await expect(first.page.getByRole('alert').innerText()).resolves.toMatch(/share/);
    await first.fill({ 'Your share': shares[0] });
    await first.press('Give share');
    await first.see('1 of the 2 shares');
    await first.see('PRODUCTION');
    expect(await first.page.getByLabel('Your share').inputValue()).toBe('');
    await first.inspect('unseal');
    await second.fill({ 'Your share': shares[2] });
    await second.press('Give share');
    await second.see('Authenticator code');

    await first.accept(invitations[0].invitation, '', () => first.inspect('authenticator'));
    await second.accept(invitations[1].invitation);
    await Promise.all([first.logIn(), second.logIn()]);
    await first.see('No run failed');
    await first.inspect('empty overview');
  });

  test('a new user needs a half from the requester and a half from the approver', async () => {
    for (const invited of [keeper, witness]) {
      await first.open('Users');
      await first.act('Invite user', { 'User name': invited.name, Custodian: true });
      const requesterHalf = await first.secret("Requester's half");
      if (invited === keeper) await first.inspect('invitation half');
      await first.dialog.getByRole('link').click();
      await first.see('Waiting for another administrator');
      expect(await first.page.getByRole('button', { name: 'Approve' }).count()).toBe(0);

      await review(second, invited.name);
      await second.act('Approve');
      const approverHalf = await second.secret("Approver's half");
      await second.dismiss();
      await invited.accept(requesterHalf, approverHalf);
      await invited.logIn();
    }
    expect(await keeper.page.getByRole('link', { name: /Audit trail|Webhooks/ }).count()).toBe(0);
  });

  test('a generated component is shown once and typed back', async () => {
    await keeper.open('Ceremonies');
    await keeper.act('Open ceremony', {
      Purpose: { choose: 'generate' },
      'Key name': 'kek',
      Type: { choose: 'kek-aes' },
      Length: { choose: '256' },
      'First custodian': keeper.name,
      'Second custodian': witness.name,
    });
    await keeper.closed();
    await witness.page.goto(keeper.page.url());
    for (const custodian of [keeper, witness]) {
      await custodian.act('Take my component', {}, 'Show it once');
      const component = await custodian.secret('Your component');
      expect(component).toMatch(/^([0-9A-F]{4} ?){16}$/);
      await custodian.dismiss();
      expect(await custodian.page.content()).not.toContain(component);
      await custodian.act('Enter my component', { 'Your component': component }, 'Enter component');
      await custodian.closed();
    }
    await witness.see('The ceremony is complete');
  });

  test("a profile's approver sees the lines that change", async () => {
    await keeper.open('Keys');
    await keeper.act('Generate key', { Name: 'host', Type: { choose: 'host' } });
    await keeper.see('Nothing has changed yet');
    await review(witness, /host/);
    await witness.act('Approve');
    await witness.closed();

    await first.open('Profiles');
    await first.act('Apply profile', { 'Profile file': profile(true) });
    await first.dismiss();
    await review(second, /kiosk/);
    await second.act('Approve');
    await second.closed();

    await first.act('Apply profile', { 'Profile file': profile(false) });
    await first.dismiss();
    await review(second, /kiosk.*2|2.*kiosk/);
    expect(await second.page.locator('del, ins').allInnerTexts()).toEqual(['−   selfArm: true', '+   selfArm: false']);
    await second.inspect('profile diff');
    await second.act('Reject', { Reason: 'Kiosks arm themselves' });
    await second.see('Rejected');
  });

  test("a station's code says that it is shown once, and its request does not hold it", async () => {
    await first.open('Stations');
    await first.act('Add station', { Name: 'bench-1' });
    const code = await first.secret('Code');
    await first.see('This is shown once');
    await first.dialog.getByRole('link').click();
    await first.see('What will change');
    expect(await first.page.content()).not.toContain(code);
    await first.act('Withdraw', { Reason: 'Not delivered' });
    await first.closed();
    await first.open('Approvals');
    await first.page.getByText('All', { exact: true }).click();
    await first.rows('Approvals', /bench-1.*Rejected/s);
  });

  test('the master key is replaced, and each custodian takes a new share', async () => {
    await keeper.open('Ceremonies');
    await keeper.act('Replace master key', { [keeper.name]: true }, 'Open ceremony');
    await keeper.refused('Choose at least 2');
    await keeper.send({ [witness.name]: true }, 'Open ceremony');
    await keeper.closed();
    await witness.page.goto(keeper.page.url());
    const current = shares;
    shares = [];
    for (const custodian of [keeper, witness]) {
      await custodian.act('Take my share', {}, 'Show it once');
      shares.push(await custodian.secret('Your share'));
      await custodian.dismiss();
      await custodian.act('Enter my share', { 'Your share': shares.at(-1) }, 'Enter share');
      await custodian.closed();
    }
    await witness.see('Waiting for 2 current shares');
    for (const [at, custodian] of [keeper, witness].entries()) {
      await custodian.act('Give current share', { 'Your current share': current[at] }, 'Give share');
      await custodian.closed();
    }
    await witness.see('The ceremony is complete');
  });

  test('sealing puts the unseal page in place of the console, until the new shares are given', async () => {
    await first.open('Overview');
    await first.act('Seal', { Reason: 'End of shift' });
    for (const [given, share] of shares.entries()) {
      await first.see(`${given} of the 2 shares`);
      await first.send({ 'Your share': share }, 'Give share');
    }
    await first.page.getByRole('heading', { name: /Overview|Log in/ }).waitFor();
    expect([first, second, keeper, witness].flatMap(({ faults }) => faults)).toEqual([]);
  });
});
