// The page for the command, from the definitions that also make its help.
import { buildProgram } from '../../dist/apps/cli/program.js';

const text = (words) => words.replace(/[\\<*_[]/g, '\\$&');
const sentence = (words) => text(words).replace(/(?<!\.)$/, '.');
const link = (name) => `[${name}](#keyroom-${name})`;

/** What the command's help says after its options. */
function notesOf(command) {
  let help = '';
  command.configureOutput({ writeOut: (part) => (help += part) }).outputHelp();
  return help.slice(command.helpInformation().length).trim();
}

function optionLine({ flags, description, defaultValue }) {
  return `- \`${flags}\`: ${text(description)}${defaultValue === undefined ? '' : `; default \`${defaultValue}\``}`;
}

function section(command, path) {
  const { commands, registeredArguments, options } = command;
  const depth = path.length;
  const usage = [...path, ...registeredArguments.map((one) => (one.required ? `<${one.name()}>` : `[${one.name()}]`))];
  const notes = notesOf(command);
  return [
    `${'#'.repeat(depth)} ${path.join(' ')}`,
    registeredArguments.length > 0 && `\`${usage.join(' ')}\``,
    command.description() && sentence(command.description()),
    options
      .filter(({ long, hidden }) => long !== '--json' && !hidden)
      .map(optionLine)
      .join('\n'),
    // Notes with indented lines are laid out for a terminal.
    /^ /m.test(notes) ? `\`\`\`text\n${notes}\n\`\`\`` : text(notes),
    ...commands.flatMap((child) => section(child, [...path, child.name()])),
  ];
}

export async function commandPage() {
  const program = await buildProgram();
  const groups = new Map();
  for (const command of program.commands) {
    groups.set(command.helpGroup(), [...(groups.get(command.helpGroup()) ?? []), link(command.name())]);
  }
  const [title, ...rest] = section(program, ['keyroom']).filter(Boolean);
  const firstCommand = rest.findIndex((part) => part.startsWith('## '));
  return [
    title,
    ...rest.slice(0, firstCommand),
    'Every command takes `--help`, and `--json` to print one JSON document on standard output.',
    [...groups].map(([heading, links]) => `- **${heading}** ${links.join(', ')}`).join('\n'),
    ...rest.slice(firstCommand),
  ].join('\n\n');
}
