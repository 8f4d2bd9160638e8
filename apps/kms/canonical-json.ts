/** RFC 8785: no white space, and members in the order of their names' UTF-16 code units. */
export function canonical(value: unknown): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value) ?? 'null';
  if (Array.isArray(value)) return `[${value.map(canonical).join(',')}]`;
  if (value instanceof Date) return JSON.stringify(value);
  let members = '';
  const names = Object.keys(value);
  // Every decryption comes here, with its names in order.
  if (names.some((name, at) => name < (names[at - 1] ?? ''))) names.sort();
  for (const name of names) {
    const member = (value as Record<string, unknown>)[name];
    if (member !== undefined) members += `${members && ','}${JSON.stringify(name)}:${canonical(member)}`;
  }
  return `{${members}}`;
}
