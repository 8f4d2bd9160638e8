import { invalid } from '../problem.js';

/** One feature's part of each reader model, by the model's name. `ReadersModule` provides each subclass. */
export class ModelRegistry<Part> {
  readonly names: string[];
  readonly all: Part[];

  /** The first is the default model. */
  constructor(private readonly parts: ReadonlyMap<string, Part>) {
    this.names = [...parts.keys()];
    this.all = [...parts.values()];
  }

  find(model: string): Part | undefined {
    return this.parts.get(model);
  }

  nameOf(part: Part): string {
    return this.names[this.all.indexOf(part)] ?? '';
  }

  get(model = this.names[0] ?? ''): Part {
    const part = this.find(model);
    if (!part) throw invalid('newer_data', `This release of Keyroom does not know the reader model ${model}.`);
    return part;
  }
}
