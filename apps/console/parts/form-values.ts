/** What a person entered in a form, read by field name. A field left empty is undefined where that is allowed. */
export class FormValues {
  constructor(private readonly data: FormData | URLSearchParams) {}

  /** Exactly as typed. */
  password(name: string): string {
    const value = this.data.get(name);
    return typeof value === 'string' ? value : '';
  }

  text(name: string): string {
    return this.password(name).trim();
  }

  optional(name: string): string | undefined {
    return this.text(name) || undefined;
  }

  /** Hex is often written in groups. */
  hex(name: string): string | undefined {
    return (
      this.text(name)
        .replace(/[\s:-]/g, '')
        .toUpperCase() || undefined
    );
  }

  number(name: string): number | undefined {
    return this.text(name) ? Number(this.text(name)) : undefined;
  }

  /** A local date and time, as UTC. */
  time(name: string): string | undefined {
    const date = new Date(this.text(name));
    return Number.isNaN(date.getTime()) ? undefined : date.toISOString();
  }

  flag(name: string): boolean {
    return this.data.has(name);
  }

  list(name: string): string[] {
    return this.data.getAll(name).flatMap((value) => (typeof value === 'string' && value.trim()) || []);
  }

  some<Option extends string | number>(name: string, options: readonly Option[]): Option[] {
    return options.filter((option) => this.list(name).includes(String(option)));
  }

  maybe<Option extends string | number>(name: string, options: readonly Option[]): Option | undefined {
    return this.some(name, options)[0];
  }

  one<Option extends string | number>(name: string, options: readonly Option[]): Option {
    const option = this.maybe(name, options);
    if (option === undefined) throw new Error(`Choose a ${name}.`);
    return option;
  }

  optionalFile(name: string): File | undefined {
    const value = this.data.get(name);
    return value instanceof File && value.name ? value : undefined;
  }

  file(name: string): File {
    const file = this.optionalFile(name);
    if (!file) throw new Error('Choose a file.');
    return file;
  }
}
