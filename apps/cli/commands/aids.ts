import { stringify } from 'yaml';
import { limits } from '#api';
import { readApplicationFile, type ApplicationFile } from '#card';
import { decodeSheets } from '#intake';
import { emvLimits } from '#protocol';
import { command, group } from '../command.js';
import { readInput } from '../io/files.js';
import type { Lines } from '../io/output.js';
import { integer, many, text } from '../options.js';

/** Every value is quoted, so that any YAML reader keeps its zeros. The notes are comments. */
function profileYaml({ applications, leftOut, decimals }: ApplicationFile): Lines {
  const yaml = stringify({ emv: { applications } }, { defaultStringType: 'QUOTE_SINGLE', defaultKeyType: 'PLAIN' });
  const reasons = [...new Set(leftOut.map(({ reason }) => reason))];
  const fieldsWith = (reason: string) => leftOut.filter((item) => item.reason === reason).map(({ field }) => field);
  return [
    `# Amounts are in major units, with ${decimals} decimals unless an application names its currency.`,
    yaml.trimEnd().split('\n'),
    reasons.map((reason) => `# Left out, as ${reason}: ${fieldsWith(reason).join(', ')}`),
  ];
}

export const aid = group({
  check: command({
    summary: "Read an acquirer's application file, offline, and print it as a profile's applications",
    args: '<file>',
    options: {
      aid: many(text('hex', 'take only these applications')),
      decimals: integer("digits after the point in the terminal's currency; default: by the file, or else 2", 0, 3),
    },
    async run({ file, aid, decimals }) {
      const sheets = await decodeSheets(await readInput(file, limits.file));
      const json = readApplicationFile(sheets, { decimals, aids: aid?.flatMap((list) => list.split(',')) });
      const { applications, warnings } = json;
      if (applications.length > emvLimits.applications) {
        warnings.push(
          `A reader holds ${emvLimits.applications} applications, and there are ${applications.length}. ` +
            `Choose with --aid from: ${[...new Set(applications.map((application) => application.aid))].join(' ')}`,
        );
      }
      return { json, warnings, text: profileYaml(json) };
    },
  }),
});
