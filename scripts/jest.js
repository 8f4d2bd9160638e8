import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { root } from './checkout.js';

async function resultsOf(args, env) {
  const folder = mkdtempSync(join(tmpdir(), 'keyroom-jest-'));
  const file = join(folder, 'results.json');
  const jest = spawn(
    process.execPath,
    [join(root, 'node_modules/jest/bin/jest.js'), '--json', `--outputFile=${file}`, ...args],
    { cwd: root, env: { ...process.env, NODE_ENV: 'test', ...env }, stdio: 'inherit' },
  );
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => jest.kill(signal));
  const [status] = await once(jest, 'exit');
  const suites = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')).testResults : [];
  rmSync(folder, { recursive: true });
  return { status, suites };
}

/** Runs Jest, lists what was skipped and what failed, and closes with the counts. Returns the exit status. */
export async function runJest(args, env = {}) {
  const { status, suites } = await resultsOf(args, env);
  const filtersByName = args.some((word) => /^(-t|--testNamePattern)/.test(word));
  let passed = 0;
  let skipped = 0;
  const failures = [];
  const needs = [];
  for (const suite of suites) {
    const file = relative(root, suite.name);
    const before = failures.length;
    for (const { status, title, ancestorTitles, fullName } of suite.assertionResults) {
      if (status === 'passed') passed++;
      else if (status === 'failed') failures.push(`${file}: ${fullName}`);
      else {
        skipped++;
        if (title.startsWith('needs ')) needs.push(`${file}: ${ancestorTitles.join(', ')}: ${title}`);
        else if (!filtersByName) needs.push(`${file}: ${fullName}`);
      }
    }
    if (suite.status === 'failed' && failures.length === before) failures.push(`${file}: the suite itself failed`);
  }
  if (status !== 0 && failures.length === 0) failures.push('Jest did not finish, or found no tests');
  // The vectors are not in the repository, so a plain clone may lack their folder.
  const excused = needs.filter((line) => line.endsWith('needs the vectors folder (KEYROOM_VECTORS)')).length;
  if (skipped > excused && process.env.KEYROOM_REQUIRE_ALL) failures.push('KEYROOM_REQUIRE_ALL allows no skipped test');

  for (const [heading, lines] of Object.entries({ Skipped: needs, Failed: failures })) {
    if (lines.length > 0) console.log([`\n${heading}:`, ...lines.sort()].join('\n  '));
  }
  console.log(`\n${passed} passed, ${failures.length} failed${skipped > 0 ? `, ${skipped} skipped` : ''}`);
  return failures.length > 0 ? 1 : 0;
}
