import { routes } from '#api';
import { command } from '../command.js';
import { Failure } from '../io/failure.js';
import { indent } from '../io/layout.js';
import { note, type Lines } from '../io/output.js';
import { confirm, onTerminal } from '../io/prompts.js';
import { flag, integer, many, text } from '../options.js';
import { createInstallation, dataDir, serveCommand, settingsWith, without } from './service.js';

const wordsOf = (answer: string) => answer.split(/[\s,]+/).filter(Boolean);

/** Asks again until `fault` finds nothing wrong. An empty answer means `fallback`. */
async function ask(message: string, fallback: string, fault?: (answer: string) => string | undefined) {
  const prompts = await import('@clack/prompts');
  const filled = (answer = '') => answer.trim() || fallback;
  const answer = await prompts.text({
    output: process.stderr,
    withGuide: false,
    message,
    placeholder: fallback,
    defaultValue: fallback,
    validate: (given) => fault?.(filled(given)),
  });
  if (typeof answer !== 'string') throw new Failure('cancelled', 'Cancelled.');
  return filled(answer);
}

async function askNumber(message: string, fallback: number, min: number, max: number): Promise<number> {
  const fits = (answer: string) => /^\d+$/.test(answer) && Number(answer) >= min && Number(answer) <= max;
  const fault = (answer: string) => (fits(answer) ? undefined : `Give a whole number from ${min} to ${max}.`);
  return Number(await ask(message, String(fallback), fault));
}

function faultInNames(answer: string): string | undefined {
  const names = new Set(wordsOf(answer));
  if (names.size < 2) return 'Name at least two different people: each approves what another asks.';
  const [fault] = routes.createUser.input.shape.name.array().safeParse([...names]).error?.issues ?? [];
  return fault && `That cannot be a user's name: ${fault.message}.`;
}

const faultInFacility = (answer: string) =>
  routes.nameFacility.input.safeParse({ name: answer || null }).error?.issues[0]?.message;

function whoDoesWhat(administrators: string[], shares: number | undefined, serve: string, url: string): Lines {
  const steps = [
    `You start the service: ${serve}`,
    'You give everyone a copy of the CA file, for their browser to trust.',
    ...(shares === undefined ? [] : [`${shares} share holders each open ${url}/ and give their share.`]),
    ...administrators.map((name) => `${name} opens ${url}/invitation, accepts their invitation and logs in.`),
    "The console's overview then shows each next step and who can take it, as does keyroom status.",
  ];
  return ['Who does what next:', indent(steps.map((step, at) => `${at + 1}. ${step}`))];
}

export const setup = command({
  options: {
    dataDir,
    admin: many(text('name', 'the first administrators, two or more')),
    host: many(text('name', "the service's host names or addresses; loopback is always included")),
    facility: text('name', "the facility's name, which heads each report"),
    shares: integer('software custody: shares of the master key (default: 3)', 2, 16),
    threshold: integer('how many of them unseal the service (default: 2)', 2, 16),
    shareTo: many(text('key', "encrypt each share to its holder's age public key")),
    invitationTo: many(text('name=key', "encrypt each invitation to its administrator's age public key")),
    without,
    yes: flag('ask nothing, and take the default for each option that is not given'),
  },
  notes:
    'On a terminal it asks for what the options leave open. It makes what `keyroom init --production --strict` makes. ' +
    'To keep the keys in a token, set KEYROOM_PKCS11_MODULE, KEYROOM_PKCS11_TOKEN and KEYROOM_PKCS11_PIN first.',
  async run({ yes, ...terms }) {
    const settings = await settingsWith({ dataDir: terms.dataDir });
    if (onTerminal() && !yes) {
      if (settings.pkcs11) {
        // Creating the installation checks it too, but only after the questions.
        const { checkToken, requireFit } = await import('#kms/custody/pkcs11/check');
        const report = await checkToken(settings);
        requireFit(report, terms.without ?? []);
        note([
          `The token ${report.token} has passed its check, and will hold the master key.`,
          report.softHsm && 'SoftHSM is software for testing, and gives no hardware protection.',
        ]);
      } else note('No PKCS#11 token is set, so the master key will be split into shares.');

      terms.facility ??= (await ask("The facility's name, for reports (optional)", '', faultInFacility)) || undefined;
      terms.admin ??= wordsOf(await ask('User names of the first administrators, two or more', '', faultInNames));
      terms.host ??= wordsOf(await ask('Host names or addresses at which people will reach the service', 'localhost'));
      if (!settings.pkcs11) {
        const fewest = terms.threshold ?? 2;
        terms.shares ??=
          terms.shareTo?.length ??
          (await askNumber('How many people will hold a share?', Math.max(3, fewest), fewest, 16));
        note('If fewer shares survive than it takes to unseal the service, every key is lost.');
        terms.threshold ??= await askNumber('How many shares will it take?', 2, 2, terms.shares);
      }
      await confirm(
        `Create a production installation in ${settings.dataDir}? Its secrets are shown once, on this screen.`,
      );
    }
    const host = terms.host?.find((name) => !['localhost', '127.0.0.1', '::1'].includes(name));
    const serve = `${serveCommand(terms.dataDir)}${host ? ' --host 0.0.0.0' : ''}`;
    const url = `https://${host?.includes(':') ? `[${host}]` : (host ?? '127.0.0.1')}:${settings.port}`;
    const shares = settings.pkcs11 ? undefined : (terms.threshold ?? 2);
    const next = whoDoesWhat([...new Set(terms.admin)], shares, serve, url);
    return createInstallation({ ...terms, production: true, strict: true }, next);
  },
});
