import { hash } from 'node:crypto';
import { routes } from '#api';
import { serveTcp, SimulatedReader } from '#simulator';
import { chromiumPath, launch, password, Visitor } from './support/browser.js';
import { Sandbox } from './support/cli.js';
import { factoryKey } from './support/kms.js';
import { describeWith } from './support/needs.js';

const profile = (selfArm) =>
  Buffer.from(`name: kiosk\nhostKey: host-a\noutput: rsa\nsettings:\n  selfArm: ${selfArm}\n`);

describeWith('Chromium', chromiumPath)('the console in production', () => {
  const sandbox = new Sandbox();
  const reader = new SimulatedReader({ serial: 'UIC0001', hostKey: factoryKey });
  const visitors: Record<string, Visitor> = {};
  /** What people were shown once, and pass on by hand. */
  const halves: Record<string, string[]> = {};
  let browser, link, shares, enrolmentCode, backup, processorFile;
  let first: Visitor, second: Visitor, keeper: Visitor, witness: Visitor;

  async function visitor(name) {
    if (visitors[name]) return visitors[name];
    visitors[name] = await Visitor.arrive(browser, sandbox.env.KEYROOM_URL, name);
    // Painting is done in software, so a small window makes the walk cheaper.
    if (!process.env.SCREENSHOTS) await visitors[name].page.setViewportSize({ width: 800, height: 600 });
    return visitors[name];
  }

  beforeAll(async () => {
    const made = await sandbox.json('setup --data-dir data --admin admin-a admin-b --yes');
    shares = made.shares;
    for (const { name, invitation } of made.invitations) halves[name] = [invitation];
    sandbox.env.KEYROOM_CA_FILE = made.caFile;
    [browser, link] = await Promise.all([launch(), serveTcp(reader), sandbox.serve()]);
    [first, second, keeper, witness] = await Promise.all(
      ['admin-a', 'admin-b', 'custodian-a', 'custodian-b'].map(visitor),
    );
  });

  afterAll(async () => {
    await browser?.close();
    await link?.close();
    await sandbox.close();
  });

  async function review(approver: Visitor, summary) {
    await approver.open('Approvals');
    await approver.page.getByRole('link', { name: summary }).click();
    await approver.see('What will change');
  }

  const inspected = new Set();
  /** Each kind of screen is checked once. */
  async function inspect(person: Visitor, title) {
    if (inspected.has(title)) return;
    inspected.add(title);
    await person.inspect(title);
  }

  const nextStep = ({ page }: Visitor) => page.locator('[aria-label="Next step"]');

  /** A page fetches again when its tab is looked at, which is sooner than its next poll. */
  async function lookAtOverview({ page }: Visitor) {
    await page.evaluate(`location.pathname === '/'
      ? dispatchEvent(new Event('visibilitychange'))
      : document.querySelector('nav a[href="/"]').click()`);
  }

  /** What admin-a's overview says, once that is no longer `before`. */
  async function readStep(before?) {
    await lookAtOverview(first);
    const changed = nextStep(first).filter({ hasNotText: before?.text });
    return changed.evaluate((group) => {
      const facts = [...group.querySelectorAll('dt')].map((dt) => [dt.textContent, dt.nextSibling.textContent]);
      const [title, note] = [...group.querySelectorAll(':scope > p')].map((line) => line.textContent);
      const Button = group.querySelector('button')?.textContent;
      return { text: group.textContent, title, note, Button, ...Object.fromEntries(facts) };
    });
  }

  /** For checks only: what the API tells admin-a. */
  const answerOf = (path) => first.page.evaluate(`fetch('${path}').then((answer) => answer.json())`);

  /** Staff press the button on their own overview. Those who have none are given the address. */
  async function press(person: Visitor, { title, note = title, Button, Address }) {
    if (person.name.startsWith('merchant')) {
      await person.page.goto(Address);
      return person.begin(Button);
    }
    await lookAtOverview(person);
    const step = nextStep(person).filter({ hasText: title }).filter({ hasText: note });
    await step.getByRole('button', { name: Button, exact: true }).click();
  }

  /** Waits for the form that the checklist's button has opened, and sends it. */
  async function send(person: Visitor, fields, submit) {
    await person.page.locator('[role=dialog]:focus-within').waitFor();
    await person.fill(fields);
    await inspect(person, await person.dialog.getByRole('heading').innerText());
    await person.press(submit);
  }
  const sent = (fields, submit) => (person: Visitor) => send(person, fields, submit).then(() => person.closed());
  const asked = (fields, submit) => (person: Visitor) => send(person, fields, submit).then(() => person.dismiss());

  const newcomers = ['custodian-a', 'custodian-b', 'operator-a', 'merchant-a'];
  const pem = Buffer.from(factoryKey.export({ type: 'pkcs8', format: 'pem' }));

  /** What a person does after pressing each button. They fill in only what the checklist could not know. */
  const forms: Record<string, (person: Visitor, step) => Promise<unknown>> = {
    async 'Invite user'(person) {
      const name = newcomers.shift();
      await send(person, { 'User name': name }, 'Invite user');
      halves[name] = [await person.secret("Requester's half")];
      await inspect(person, 'invitation half');
      await person.dialog.getByRole('link').click();
      await person.see('Waiting for another administrator');
      expect(await person.page.getByRole('button', { name: 'Approve' }).count()).toBe(0);
    },
    async 'Review the request'(person, { note }) {
      await person.see('What will change');
      await inspect(person, 'request');
      await person.act('Approve');
      const invited = Object.keys(halves).find((name) => note.includes(name));
      if (!invited) return person.closed();
      halves[invited].push(await person.secret("Approver's half"));
      await person.dismiss();
    },
    'Add merchant': sent({ Name: 'shop' }, 'Add merchant'),
    'Import factory key': asked({ 'Key file': pem }, 'Import'),
    'Generate key': asked({}, 'Generate key'),
    'Assign bdk-a to a merchant': asked({}, 'Assign'),
    async 'Take a backup'(person) {
      await person.see('No backup has been taken');
      await send(person, { Passphrase: password, 'Repeat the passphrase': 'another' }, 'Take a backup');
      await person.refused('The two passphrases differ', 'Repeat the passphrase');
      backup = await person.download(() => person.send({ 'Repeat the passphrase': password }, 'Take a backup'));
      await inspect(person, 'backup taken');
      await person.dismiss();
      await person.see(/minutes? ago/);
    },
    'Start from the example': asked({}, 'Apply profile'),
    async 'Add station'(person) {
      await send(person, { Name: 'line-1' }, 'Add station');
      enrolmentCode = await person.secret('Code');
      await person.dismiss();
    },
    'New batch': sent({ Name: 'first', Manifest: Buffer.from('UIC0001\n') }, 'Create batch'),
    async 'New token'(person) {
      await send(person, { Name: 'gateway' }, 'Create token');
      await person.secret('Token');
      await person.dismiss();
    },
    async 'Try a swipe'(person) {
      await send(person, { "Reader's output": 'not a swipe' }, 'Decrypt');
      await person.dialog.getByRole('alert').waitFor();
      expect((await answerOf(routes.getChecklist.path)).next.name).toBe('swipe');
      await person.send({ "Reader's output": reader.swipe().toString('latin1').trim() }, 'Decrypt');
      await person.see('The swipe decrypts');
      expect(await person.dialog.innerText()).toMatch(/411111\*+1111.*UIC0001/s);
      expect(await person.page.content()).not.toContain('4111111111111111');
      await inspect(person, 'decrypted swipe');
      await person.dismiss();
    },
    'Open shift': sent({}, 'Open shift'),
    'Join the shift of operator-a': sent({}, 'Join'),
    'Close batch': sent({}, 'Close batch'),
    'Pack a carton': asked({ 'Carton name': 'carton-1', 'Seal number': 'S-0001' }, 'Record'),
    'Ship carton-1': asked({ Destination: 'North depot' }, 'Record'),
  };

  /** The commands that the page shows, with its words in capitals replaced. */
  async function onStation(commands, person?: Visitor) {
    for (const line of commands.split('\n')) {
      const command = line
        .replace('keyroom ', '')
        .replace('NAME', person?.name)
        .replace('PORT', `${link.address} --once`);
      const KEYROOM_OTP = person?.totp.generate({ timestamp: Date.now() + 30_000 }) ?? '';
      await sandbox.json(command, {
        env: { KEYROOM_ENROLMENT_CODE: enrolmentCode, KEYROOM_PASSWORD: password, KEYROOM_OTP },
      });
    }
  }

  async function take(step) {
    const person = step.People && (await visitor(step.People.split(', ')[0]));
    if (step['On the station']) return onStation(step['On the station'], person);
    if (step.Address?.endsWith('/invitation')) {
      await person.accept(...halves[person.name]);
      delete halves[person.name];
      return person.logIn();
    }
    if (step.Button === 'Processor file') return (processorFile = await person.download(() => press(person, step)));
    await press(person, step);
    await forms[step.Button](person, step);
  }

  test('two shares from two browsers unseal it, and the first administrator logs in', async () => {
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

    await first.accept(halves['admin-a'][0], '', () => first.inspect('authenticator'));
    delete halves['admin-a'];
    await first.logIn();
    await first.see('No run failed');
    await first.see('Next: ');
    await first.inspect('empty overview');
  });

  test("the checklist alone leads from there to a shipped carton and the processor's file", async () => {
    const titles = new Set();
    for (let step; !processorFile;) {
      step = await readStep(step);
      titles.add(step.title.replace('Next: ', ''));
      if (step['On the station']) await inspect(first, 'a step on the station');
      await take(step);
    }
    expect([...titles]).toEqual([
      'Activate two administrators',
      'Add two custodians',
      'Add an operator',
      'Add a merchant',
      'Import the host key that new readers trust',
      'Generate your own host key',
      'Generate or enter a BDK',
      'Assign the BDK to the merchant',
      'Back up the host key',
      'Apply a profile',
      'Enrol a station',
      'Open a batch',
      'Open a shift',
      'Provision a reader',
      "Add the merchant's user",
      "Make a token for the merchant's program",
      'Decrypt a swipe',
      'Close the batch',
      'Pack a carton',
      'Ship the carton',
      "Get the processor's file",
    ]);
    await lookAtOverview(first);
    await nextStep(first).waitFor({ state: 'detached' });
    const checklist = await answerOf(routes.getChecklist.path);
    expect([checklist.next, checklist.steps.filter(({ done }) => !done)]).toEqual([null, []]);
    expect(await answerOf(routes.getCarton.path.replace(':name', 'carton-1'))).toMatchObject({
      state: 'shipped',
      packing: { count: 1 },
    });
    expect(await answerOf(routes.listLineStations.path)).toMatchObject({
      stations: [{ name: 'line-1', connected: false, paused: null, operators: ['operator-a', 'admin-a'] }],
    });
    expect(processorFile.toString()).toMatch(
      /serial,slot,ksn,kcv,bdk,bdk_kcv.*\nUIC0001,1,[0-9A-F]{20},[0-9A-F]{6},bdk-a,/s,
    );
    expect(await keeper.page.getByRole('link', { name: /Audit trail|Webhooks/ }).count()).toBe(0);
  }, 900_000);

  test('the backup that the browser saved is the one that the service sent', async () => {
    const [{ backup: recorded }] = (await answerOf(routes.getPolicy.path)).hostKeys;
    expect(hash('sha256', backup).toUpperCase()).toBe(recorded.sha256);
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
    expect(Object.values(visitors).flatMap(({ faults }) => faults)).toEqual([]);
  });
});
