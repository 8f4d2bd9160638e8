// A page for each public library, from its exported declarations and their doc comments.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { filesIn, root } from '../checkout.js';

const { SymbolFlags, TypeFormatFlags } = ts;
const FORMAT = TypeFormatFlags.NoTruncation | TypeFormatFlags.UseAliasDefinedOutsideCurrentScope;
/** A constant whose type is longer is shown by the names of its members. */
const LONGEST_TYPE = 300;
const MOST_MEMBERS = 30;

const summaries = {
  api: 'The HTTP contract and its typed client. [openapi.json](../openapi.json) describes every field.',
  card: "Tracks, BER-TLV, CA key files, and the output of ID TECH's and MagTek's readers.",
  dukpt: 'TDES and AES DUKPT, PIN blocks and key check values.',
  intake: 'Reads text in any common encoding, tables, XML, manifests and key files.',
  keyblock: 'Key blocks of TR-31, ANSI X9.143 and ISO 20038.',
  pp791: "The frames, commands and replies that key a UIC PP791 PIN pad. Page numbers are those of its maker's manual.",
  protocol: "The Bezel5's frames, commands, replies and swipes. PM098 is its maker's manual.",
  reader: 'A driver for the Bezel5, for the program inside a machine. [Its guide](../driver.md) comes first.',
  simulator: 'A Bezel5 in software, on a TCP port or a pseudo-terminal, with faults on demand.',
};

const fenced = (language, code) => `\`\`\`${language}\n${code}\n\`\`\``;
const quoted = (names) => names.map((name) => `\`${name}\``).join(', ');
const isHidden = (member) =>
  ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier ||
  (member.name && ts.isPrivateIdentifier(member.name));
const isFromZod = ({ declarations: [node] }) =>
  !node.typeParameters && /^z\s*\./.test((node.initializer ?? node.type)?.getText() ?? '');

class LibraryPages {
  constructor(files) {
    const sources = filesIn(['libs']).filter((path) => /(?<!\.test)\.ts$/.test(path));
    // Loading the types of Node and of packages would take most of the time, and the pages only need their names.
    this.program = ts.createProgram(
      sources.map((path) => join(root, path)),
      {
        module: ts.ModuleKind.NodeNext,
        lib: ['lib.es2015.d.ts'],
        strict: true,
        noResolve: true,
        types: [],
        paths: { '#*': [join(root, 'libs/*/index.ts')] },
      },
    );
    this.checker = this.program.getTypeChecker();
    this.exports = new Map(
      Object.entries(files).map(([library, file]) => [
        library,
        this.exportsOf(this.checker.getSymbolAtLocation(this.program.getSourceFile(file))),
      ]),
    );
  }

  /** As [name, symbol], in alphabetical order. */
  exportsOf(module) {
    return this.checker
      .getExportsOfModule(module)
      .map((one) => [one.name, one.flags & SymbolFlags.Alias ? this.checker.getAliasedSymbol(one) : one])
      .sort(([a], [b]) => a.localeCompare(b, 'en'));
  }

  typeText(type) {
    return plain(this.checker.typeToString(type, undefined, FORMAT));
  }

  /** Types are shown as they are written, where they are: the compiler would expand their names. */
  signatureText(signature) {
    const { typeParameters, parameters = [], type } = signature.declaration ?? {};
    const generics = typeParameters ? `<${typeParameters.map((one) => one.getText()).join()}>` : '';
    const list = parameters.map((one) => {
      const name = ts.isIdentifier(one.name) ? one.name.text : 'options';
      const text = one.type?.getText() ?? this.typeText(this.checker.getTypeAtLocation(one));
      return `${one.dotDotDotToken ? '...' : ''}${name}${this.checker.isOptionalParameter(one) ? '?' : ''}: ${text}`;
    });
    return `${generics}(${list.join()}): ${type?.getText() ?? this.typeText(signature.getReturnType())}`;
  }

  comment(symbol) {
    const text = ts.displayPartsToString(symbol.getDocumentationComment(this.checker));
    return text.replace(/\{@link (\w+) ?\}/g, '`$1`');
  }

  /** A line of a declaration, with its doc comment above it. */
  commented(symbol, line) {
    const comment = this.comment(symbol).replaceAll('\n', ' ');
    return comment ? `/** ${comment} */\n${line}` : line;
  }

  member(symbol) {
    const type = this.checker.getTypeOfSymbol(symbol);
    const { name, flags, valueDeclaration } = symbol;
    if (flags & SymbolFlags.Method || valueDeclaration?.initializer?.kind === ts.SyntaxKind.ArrowFunction)
      return this.commented(symbol, name + this.signatureText(type.getCallSignatures()[0]));
    const text = valueDeclaration?.type?.getText() ?? this.typeText(type);
    return this.commented(symbol, `${name}${flags & SymbolFlags.Optional ? '?' : ''}: ${text}`);
  }

  /** Inherited members are listed too, unless they come from outside the project. */
  members(type) {
    const isOurs = (node) => node.getSourceFile().fileName.startsWith(join(root, 'libs')) && !isHidden(node);
    return type
      .getProperties()
      .filter(({ declarations = [] }) => declarations.some(isOurs))
      .map((member) => this.member(member));
  }

  typeDeclaration(name, symbol) {
    const type = this.checker.getDeclaredTypeOfSymbol(symbol);
    const node = symbol.declarations.find((one) => ts.isInterfaceDeclaration(one) || ts.isTypeAliasDeclaration(one));
    const head = name + (node.typeParameters ? `<${node.typeParameters.map((one) => one.getText()).join()}>` : '');
    if (ts.isInterfaceDeclaration(node)) return `interface ${head} {\n${this.members(type).join(';\n')}\n}`;
    if (type.isUnion() && type.types.length <= MOST_MEMBERS && type.types.every((one) => one.isLiteral())) {
      const values = type.types.map(({ value }) => JSON.stringify(value)).sort();
      return `type ${head} = ${values.join(' | ')}`;
    }
    return node.getText().replace(/^export /, '');
  }

  classDeclaration(name, symbol) {
    const [construct] = this.checker.getTypeOfSymbol(symbol).getConstructSignatures();
    const parameters = this.signatureText(construct).replace(/: \w+$/, '');
    const parent = symbol.valueDeclaration.heritageClauses?.[0].getText() ?? '';
    const members = this.members(this.checker.getDeclaredTypeOfSymbol(symbol));
    return `class ${name} ${parent} {\n${[this.commented(construct, `constructor${parameters}`), ...members].join(';\n')}\n}`;
  }

  /** Undefined when the declaration would be too long to help. */
  declaration(name, symbol) {
    if (symbol.flags & SymbolFlags.Class) return this.classDeclaration(name, symbol);
    if (symbol.flags & SymbolFlags.ValueModule) {
      const members = this.exportsOf(symbol).map(([key, one]) => this.commented(one, this.declaration(key, one)));
      return `namespace ${name} {\n${members.join(';\n')}\n}`;
    }
    if (!(symbol.flags & SymbolFlags.Value)) return this.typeDeclaration(name, symbol);
    const type = this.checker.getTypeOfSymbol(symbol);
    const [call] = type.getCallSignatures();
    if (call) return `function ${name}${this.signatureText(call)}`;
    const isRecord = type.flags & ts.TypeFlags.Object && !this.checker.isArrayLikeType(type);
    if (isRecord && type.getProperties().length > MOST_MEMBERS) return undefined;
    const text = this.typeText(type);
    return text.length <= LONGEST_TYPE ? `const ${name}: ${text}` : undefined;
  }

  /** Stands in for a declaration that is too long. */
  outline(symbol) {
    const type = this.checker.getTypeOfSymbol(symbol);
    if (this.checker.isTupleType(type)) {
      return `A list of ${quoted(this.checker.getTypeArguments(type).map(({ value }) => value))}.`;
    }
    return `Has ${quoted(
      type
        .getProperties()
        .map(({ name }) => name)
        .sort(),
    )}.`;
  }

  /** With an import of each function, class or constant that it uses, from its own library if that has the name. */
  example(library, code) {
    const unresolved = new Set(code.replace(/'[^']*'|\/\/.*/g, '').match(/(?<![\w)\]]\.|\w)\w+(?=[(.)])/g));
    for (const [, declared] of code.matchAll(/const \[?(\w+)/g)) unresolved.delete(declared);
    // Both models' libraries export `commands`, so the one for the example's own model comes first.
    const model = /Pad\b/.test(code) ? 'pp791' : 'protocol';
    const imports = [...new Set([library, model, ...this.exports.keys()])].flatMap((source) => {
      const names = this.exports
        .get(source)
        .filter(([name, { flags }]) => flags & SymbolFlags.Value && unresolved.delete(name));
      return names.length ? `import { ${names.map(([name]) => name).join(', ')} } from 'keyroom/${source}';` : [];
    });
    return fenced('js', `${imports.join('\n')}\n\n${code}`);
  }

  entry(library, name, symbol) {
    const declaration = this.declaration(name, symbol);
    if (/(: |<)any\b/.test(declaration ?? ''))
      throw new Error(`Write out the types of ${name}, so that its page can show them:\n${declaration}`);
    const examples = symbol.getJsDocTags(this.checker).filter((tag) => tag.name === 'example');
    return [
      `### ${name}`,
      declaration && fenced('ts', declaration),
      this.comment(symbol),
      !declaration && this.outline(symbol),
      ...examples.map(({ text }) => this.example(library, ts.displayPartsToString(text))),
    ];
  }

  page(library) {
    if (!summaries[library]) throw new Error(`Give ${library} a summary in scripts/reference/libraries.js.`);
    const sections = { Functions: [], Classes: [], Constants: [], Types: [] };
    const schemas = [];
    for (const [name, symbol] of this.exports.get(library)) {
      if (isFromZod(symbol)) schemas.push(name);
      else sections[this.sectionOf(symbol)].push(...this.entry(library, name, symbol));
    }
    if (schemas.length > 0) {
      sections.Schemas = [`These are zod schemas, or types inferred from them: ${quoted(schemas)}.`];
    }
    const body = Object.entries(sections).flatMap(([title, parts]) => (parts.length ? [`## ${title}`, ...parts] : []));
    return [`# keyroom/${library}`, summaries[library], ...body].filter(Boolean).join('\n\n');
  }

  sectionOf(symbol) {
    if (symbol.flags & SymbolFlags.Class) return 'Classes';
    if (!(symbol.flags & SymbolFlags.Value)) return 'Types';
    const isCallable = this.checker.getTypeOfSymbol(symbol).getCallSignatures().length > 0;
    return isCallable || symbol.flags & SymbolFlags.ValueModule ? 'Functions' : 'Constants';
  }
}

/** Leaves out what the compiler adds and a reader does not need. */
const plain = (text) => text.replace(/<ArrayBuffer(Like)?>|readonly (?=\w+:)/g, '');

/** Markdown by file name, with an index. */
export function libraryPages() {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const libraries = Object.keys(exports)
    .filter((path) => exports[path].endsWith('.js'))
    .map((path) => path.slice(2));
  const pages = new LibraryPages(
    Object.fromEntries(libraries.map((name) => [name, join(root, 'libs', name, 'index.ts')])),
  );
  const index = [
    '# Reference',
    '',
    '`npm run docs` writes these pages from the source, so make changes there. A test runs every example, and checks each',
    'result that follows `// =>`.',
    '',
    '| Page | Covers |',
    '| - | - |',
    '| [keyroom](commands.md) | Every command and its options. |',
    ...libraries.map((name) => `| [keyroom/${name}](${name}.md) | ${summaries[name]} |`),
  ];
  return {
    'README.md': index.join('\n'),
    ...Object.fromEntries(libraries.map((name) => [`${name}.md`, pages.page(name)])),
  };
}
