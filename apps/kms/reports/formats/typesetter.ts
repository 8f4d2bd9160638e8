import { createRequire } from 'node:module';
import { join } from 'node:path';
import { packageRoot } from '../../package-root.js';
import { invalid } from '../../problem.js';
import type { FontFile } from '../../settings/font-files.js';
import { hebrewOrArabic, inVisualOrder } from './direction.js';

const files = { regular: 'DejaVuSansCondensed', bold: 'DejaVuSansCondensed-Bold', mono: 'DejaVuSansMono' };

export interface Style {
  face: keyof typeof files;
  size: number;
  colour: string;
}

/** What pdfkit knows about its current font and has no method for. */
interface EmbeddedFont {
  font: { hasGlyphForCodePoint(code: number): boolean };
  layoutCache: object;
}

/** Text that one font sets in one direction. */
interface Run {
  text: string;
  font: string;
}

const unseen = /[\p{C}\p{Default_Ignorable_Code_Point}\p{Zl}\p{Zp}]/u;
/** The blocks of right-to-left scripts other than Hebrew and Arabic, which `inVisualOrder` does not know. */
const unordered = /[\u0700-\u074F\u0780-\u086F\u{10800}-\u{10FFF}\u{1E800}-\u{1EFFF}]/u;
const ascii = /^[ -~]*$/;
/** How far the baseline is below the top of a line, for a size of 1: DejaVu's ascent. */
const ascent = 0.928;

/** Sets lines of text at given places, so that whoever calls it decides every break. */
export class Typesetter {
  /** Whether any character has been written as its code point. */
  spelledOut = false;
  private readonly used = new Map<string, EmbeddedFont>();
  /** Tried in order for what a face lacks. pdfkit reads a font's file when it is first tried. */
  private readonly fallbacks = ['regular'];

  constructor(
    private readonly pdf: PDFKit.PDFDocument,
    moreFonts: FontFile[],
  ) {
    const { resolve } = createRequire(join(packageRoot, 'package.json'));
    for (const [face, file] of Object.entries(files))
      pdf.registerFont(face, resolve(`dejavu-fonts-ttf/ttf/${file}.ttf`));
    for (const [at, { path, face }] of moreFonts.entries()) {
      const name = `font ${at + 1}`;
      pdf.registerFont(name, path, face);
      this.fallbacks.push(name);
    }
  }

  /** Breaks between words, or else after a dash or dot, or else anywhere. */
  wrap(text: string, style: Style, width: number): string[] {
    const shown = this.showable(text, style);
    const fits = (line: string) => this.width(this.runs(line, style), style) <= width;
    if (fits(shown)) return [shown];
    const pieces = (word: string) =>
      word.split(/(?<=[-.])/).flatMap((part) => (fits(part) ? [part] : (part.match(/\[U\+\w+\]|.\p{M}*/gu) ?? [])));
    const lines: string[] = [];
    let line: string | undefined;
    for (const word of shown.split(' ')) {
      if (line !== undefined && fits(`${line} ${word}`)) {
        line += ` ${word}`;
        continue;
      }
      if (line !== undefined) lines.push(line);
      line = '';
      for (const piece of fits(word) ? [word] : pieces(word)) {
        if (line === '' || fits(line + piece)) line += piece;
        else {
          lines.push(line);
          line = piece;
        }
      }
    }
    return [...lines, line ?? ''];
  }

  /** Draws a line that `wrap` gave, starting at `x` or ending there. */
  draw(line: string, style: Style, x: number, y: number, align: 'left' | 'right' = 'left'): void {
    if (line === '') return;
    const runs = this.runs(line, style);
    let left = align === 'left' ? x : x - this.width(runs, style);
    this.pdf.fillColor(style.colour);
    for (const run of runs) {
      const width = this.width([run], style);
      this.pdf
        .font(run.font)
        .text(run.text, left, y + ascent * style.size, { lineBreak: false, baseline: 'alphabetic' });
      left += width;
    }
  }

  /** pdfkit remembers the layout of every word for good, and each serial is a new word. */
  forget(): void {
    for (const font of this.used.values()) font.layoutCache = Object.create(null) as object;
  }

  private width(runs: Run[], { size }: Style): number {
    return runs.reduce((sum, { text, font }) => sum + this.pdf.font(font).fontSize(size).widthOfString(text), 0);
  }

  private runs(line: string, style: Style): Run[] {
    if (ascii.test(line)) return [{ text: line, font: style.face }];
    const hasGlyph = (character: string) => this.fontFor(character, style) !== undefined;
    return inVisualOrder(line, hasGlyph).flatMap((piece) => {
      // A word stays in one font if it can, so that its letters join.
      const rightToLeft = hebrewOrArabic.test(piece);
      const whole = rightToLeft && this.fontFor(piece, style);
      if (whole) return [{ text: piece, font: whole }];
      const runs: Run[] = [];
      for (const text of piece.match(/.\p{M}*/gu) ?? []) {
        const font = this.fontFor(text, style) ?? style.face;
        const last = runs.at(-1);
        if (last?.font === font) last.text += text;
        else runs.push({ text, font });
      }
      return rightToLeft ? runs.reverse() : runs;
    });
  }

  private fontFor(text: string, { face }: Style): string | undefined {
    return [face, ...this.fallbacks].find((name) => {
      const { font } = this.open(name);
      return [...text].every((character) => font.hasGlyphForCodePoint(codeOf(character)));
    });
  }

  private open(name: string): EmbeddedFont {
    let font = this.used.get(name);
    try {
      font ??= (this.pdf.font(name) as unknown as { _font: EmbeddedFont })._font;
    } catch (error) {
      if (name in files) throw error;
      throw invalid('bad_font', `KEYROOM_REPORT_FONTS: ${name} cannot be read, or has no face of the name given.`);
    }
    this.used.set(name, font);
    return font;
  }

  /** Writes what no font can show as `[U+4E2D]`, and so too the bracket of text that already looks like that. */
  private showable(text: string, style: Style): string {
    this.open(style.face);
    return text.replace(/.\p{M}+|[^ -~]|\[(?=U\+)/gsu, (cluster) => {
      const misleading = unseen.test(cluster) || unordered.test(cluster) || cluster === '[';
      if (!misleading && this.fontFor(cluster, style)) return cluster;
      this.spelledOut = true;
      return [...cluster]
        .map((character) => `[U+${codeOf(character).toString(16).toUpperCase().padStart(4, '0')}]`)
        .join('');
    });
  }
}

const codeOf = (character: string) => character.codePointAt(0) ?? 0;
