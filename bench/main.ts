import { parseArgs } from 'node:util';
import { table } from '../apps/cli/io/layout.js';
import { rounded, verdict, type Figure } from './figure.js';
import { hardware, note, runScript, UsageError } from './rig/script.js';
import { audit } from './suites/audit.js';
import { batch, bytes, single } from './suites/decryption.js';
import { dukpt } from './suites/dukpt.js';
import { paced, unpaced } from './suites/line.js';
import { manifest } from './suites/manifest.js';
import { neighbours } from './suites/neighbours.js';
import { pages } from './suites/pages.js';

/** Always in this order: decryption lengthens the trails that `audit` and `pages` measure. */
const suites = { dukpt, paced, unpaced, manifest, audit, pages, single, batch, bytes, neighbours };

// A wrong result fails the run. A missed target does so only with --strict, since a busy machine can miss any.
await runScript(async () => {
  const flag = { type: 'boolean', default: false } as const;
  const { values, positionals } = parseArgs({ options: { json: flag, strict: flag }, allowPositionals: true });
  const names = Object.keys(suites);
  const unknown = positionals.find((name) => !names.includes(name));
  if (unknown !== undefined) throw new UsageError(`There is no benchmark ${unknown}. Choose from ${names.join(', ')}.`);

  const figures: (Figure & { suite: string; verdict: ReturnType<typeof verdict> })[] = [];
  for (const [suite, measure] of Object.entries(suites)) {
    if (positionals.length > 0 && !positionals.includes(suite)) continue;
    note(`${Math.round(process.uptime())} s: ${suite}`);
    for (const figure of await measure()) {
      figures.push({ suite, ...figure, verdict: verdict(figure) });
      note(`  ${figure.name}: ${rounded(figure.value)}${figure.unit} (${figure.from})`);
    }
  }

  const seconds = Math.round(process.uptime());
  const rows = table(figures, {
    suite: ({ suite }) => suite,
    figure: ({ name }) => name,
    result: ({ value, unit }) => rounded(value) + unit,
    target: ({ target, unit }) => target && `${target.is} ${target.limit}${unit}`,
    verdict: ({ verdict }) => verdict,
    from: ({ from }) => from,
  });
  const document = JSON.stringify({ hardware: hardware(), seconds, figures }, undefined, 2);
  console.log(values.json ? document : [...rows, '', `${hardware()}; ${seconds} s`].join('\n'));
  return !values.strict || figures.every(({ verdict }) => verdict !== 'missed');
});
