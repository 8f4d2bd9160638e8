import { existsSync, mkdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { AxeBuilder } from '@axe-core/playwright';
import { TOTP } from 'otpauth';
import { chromium, type Browser, type Page } from 'playwright-core';
import { KeyroomClient } from '#api';

export const chromiumPath = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser'].map((name) => join(folder, name)))
  .find((path) => existsSync(path));

export const password = 'a test password, long enough';

/** Tests wait for a state of the page, never for a time. This only bounds a failure, so it is far above any real wait. */
const patience = 90_000;

export function launch() {
  const quiet = ['background-networking', 'component-update', 'domain-reliability', 'sync', 'gpu'];
  return chromium.launch({
    executablePath: chromiumPath,
    args: [
      ...quiet.map((feature) => `--disable-${feature}`),
      '--no-proxy-server',
      '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ],
  });
}

/** One person's browser. It notes each policy violation, script error, pop-up and request to another origin. */
export class Visitor {
  faults: string[] = [];
  totp?: TOTP;
  private logins = 0;

  private constructor(
    readonly page: Page,
    readonly name: string,
  ) {}

  static async arrive(browser: Browser, url: string, name: string) {
    const viewport = { width: 1360, height: 860 };
    // A production installation under test has a certificate from its own new CA.
    const context = await browser.newContext({
      baseURL: url,
      viewport,
      ignoreHTTPSErrors: true,
      reducedMotion: 'reduce',
    });
    context.setDefaultTimeout(patience);
    const page = await context.newPage();
    const visitor = new Visitor(page, name);
    const note = (fault) => visitor.faults.push(`${page.url()}: ${fault}`);
    await page.exposeFunction('noteFault', note);
    await page.addInitScript(
      `addEventListener('securitypolicyviolation', (event) => noteFault('CSP: ' + event.violatedDirective + ' ' + event.blockedURI))`,
    );
    page.on('pageerror', note);
    page.on('dialog', (dialog) => (note(`pop-up: ${dialog.message()}`), dialog.dismiss()));
    page.on('request', (request) => new URL(request.url()).origin === url || note(`request for ${request.url()}`));
    return visitor;
  }

  /** Logs in with a one-time link that this token makes. */
  static async linked(browser: Browser, url: string, token: string) {
    const visitor = await Visitor.arrive(browser, url, 'linked');
    const { path } = await new KeyroomClient({ url, token }).call('createLoginLink', {});
    await visitor.page.goto(path);
    await visitor.page.getByRole('navigation').waitFor();
    return { visitor, path };
  }

  get dialog() {
    return this.page.getByRole('dialog');
  }

  /** The open dialog, or else the page, as of each try that Playwright makes. */
  private get scope() {
    return this.page.locator('[role=dialog], body:not(:has([role=dialog])) main');
  }

  press(name) {
    return this.scope.getByRole('button', { name, exact: true }).click();
  }

  follow(name) {
    return this.scope.getByRole('link', { name, exact: true }).first().click();
  }

  async open(name) {
    const link = this.page.getByRole('navigation').getByRole('link', { name, exact: true });
    // A dialog that a failed test left open covers the menu, and must not fail the next test.
    await ((await this.dialog.count()) > 0 ? link.dispatchEvent('click') : link.click());
    await this.page.getByRole('heading', { level: 1, name, exact: true }).waitFor();
    await this.closed();
  }

  see(text) {
    return this.page.getByText(text).filter({ visible: true }).first().waitFor();
  }

  /** Fields by label: text, `{ choose }` for a list, a boolean for a check box, or a Buffer for a file. */
  async fill(fields) {
    for (const [label, value] of Object.entries<string | boolean | Buffer | { choose: string }>(fields)) {
      const field = this.scope.getByLabel(label, { exact: true });
      if (typeof value === 'string') await field.fill(value);
      else if (typeof value === 'boolean') await field.setChecked(value);
      else if ('choose' in value) await field.selectOption(value.choose);
      else await field.setInputFiles({ name: 'upload.txt', mimeType: 'text/plain', buffer: value });
    }
  }

  /** Opens a dialog. It takes the focus a moment later, which must not happen in the middle of typing. */
  async begin(button) {
    await this.closed();
    await this.press(button);
    await this.page.locator('[role=dialog]:focus-within').waitFor();
  }

  /** Opens a dialog, fills it in and sends it. */
  async act(button, fields = {}, submit = button) {
    await this.begin(button);
    await this.send(fields, submit);
  }

  async send(fields, submit) {
    await this.fill(fields);
    await this.press(submit);
  }

  /** Waits for a form's refusal. With a label, it must be on that field, which must have the focus. */
  async refused(text, label?) {
    await this.scope.getByText(text).waitFor();
    if (!label) return;
    await this.scope.getByLabel(label, { exact: true }).and(this.page.locator(':focus')).waitFor();
  }

  closed() {
    return this.dialog.waitFor({ state: 'detached' });
  }

  async dismiss() {
    await this.press('Done');
    await this.closed();
  }

  secret(label) {
    return this.page.getByRole('group', { name: label, exact: true }).locator('pre').innerText();
  }

  /** The cells of a table, row by row, once one of them holds `text`. */
  async rows(table, text) {
    const rows = this.page.getByRole('table', { name: table, exact: true }).locator('tbody tr');
    await rows.filter({ hasText: text }).first().waitFor();
    return rows.evaluateAll((all) => all.map((row) => [...row.children].map((cell) => cell.textContent.trim())));
  }

  async download(press) {
    const [download] = await Promise.all([this.page.waitForEvent('download'), press()]);
    return Buffer.concat(await (await download.createReadStream()).toArray());
  }

  async accept(requesterHalf, approverHalf = '', beforeActivating = async () => {}) {
    await this.page.goto('/invitation');
    await this.fill({ 'User name': this.name, "Requester's half": requesterHalf, "Approver's half": approverHalf });
    await this.press('Continue');
    this.totp = new TOTP({ secret: (await this.secret('Authenticator secret')).replaceAll(' ', '') });
    await beforeActivating();
    await this.fill({
      'New password': password,
      'Repeat the password': password,
      'Authenticator code': this.totp.generate(),
    });
    await this.press('Activate account');
    await this.see('Your account is ready');
    await this.follow('Go to log in');
  }

  /** By keyboard alone. A code serves once, so a second login takes the next period's. */
  async logIn() {
    await this.page.locator('input[name=name]:focus').waitFor();
    const type = (text, key) => this.page.keyboard.insertText(text).then(() => this.page.keyboard.press(key));
    await type(this.name, 'Tab');
    await type(password, 'Tab');
    await type(this.totp!.generate({ timestamp: Date.now() + 30_000 * this.logins++ }), 'Enter');
    await this.page.getByRole('button', { name: 'Log out' }).waitFor();
  }

  /** Checks what is on the screen with axe, and for markup that came from data. SCREENSHOTS names a folder for pictures. */
  async inspect(title) {
    const { page } = this;
    await page.getByRole('heading').first().waitFor();
    // Not waitForFunction, which polls with eval and so trips the policy that is being checked.
    await page.locator('[data-loading]').first().waitFor({ state: 'detached' });
    if (process.env.SCREENSHOTS) {
      mkdirSync(process.env.SCREENSHOTS, { recursive: true });
      await page.screenshot({
        path: join(process.env.SCREENSHOTS, `${title.replace(/\W+/g, '-')}.png`),
        fullPage: true,
        animations: 'disabled',
      });
    }
    // Sending axe again takes longer than running it.
    const axeSource = (await page.evaluate(`'axe' in window`)) ? ';' : undefined;
    const { violations } = await new AxeBuilder({ page, axeSource })
      .setLegacyMode()
      .options({ resultTypes: ['violations'], preload: false })
      .analyze();
    expect({
      title,
      serious: violations
        .filter(({ impact }) => impact === 'serious' || impact === 'critical')
        .flatMap(({ id, nodes }) => nodes.map(({ html }) => `${id}: ${html}`)),
      injected: await page.locator('img[src=x], [onerror]').count(),
      stored: await page.evaluate('localStorage.length + sessionStorage.length + document.cookie.length'),
      faults: this.faults,
    }).toEqual({ title, serious: [], injected: 0, stored: 0, faults: [] });
  }
}
