import { columnName } from '#intake';
import { ValueError } from '../../../../profiles/document/review.js';

const PLACEHOLDER = /\{\{([\p{L}\p{M}\p{N}_]+)(?:\|last(\d{1,2}))?\}\}/gu;

export const isTemplate = (text: string) => text.includes('{{') || text.includes('}}');

/** `{{ Terminal ID }}` becomes `{{terminal_id}}`, as the manifest's column does. */
export function normaliseTemplate(text: string): string {
  const template = text.replace(
    /\{\{([^{}|]{1,80})(\|[^{}]{0,20})?\}\}/g,
    (_, name: string, filter = '') => `{{${columnName(name)}${String(filter).replaceAll(' ', '')}}}`,
  );
  if (isTemplate(template.replace(PLACEHOLDER, ''))) {
    throw new ValueError('has a broken template. Write {{serial}}, {{serial|last8}}, or a column as {{terminal_id}}.');
  }
  return template;
}

export const variablesIn = (template: string) => [...template.matchAll(PLACEHOLDER)].map(([, name = '']) => name);

export function fillTemplate(template: string, valueOf: (variable: string) => string): string {
  return template.replace(PLACEHOLDER, (_, name: string, last?: string) => valueOf(name).slice(-Number(last ?? 0)));
}
