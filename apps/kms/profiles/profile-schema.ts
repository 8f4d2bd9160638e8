import type { KeyState, KeyType } from '#api';
import type { KeyRecord } from '../database/entities/key.entity.js';
import type { ProfileSpec } from '../database/entities/profile.entity.js';
import { ModelRegistry } from '../devices/model-registry.js';
import { Review } from './document/review.js';
import { readYamlTree, type Entry } from './document/yaml-tree.js';

/** A place in a profile's file, such as `['dukpt', 'slot1']`. */
export type FieldPath = (string | number)[];

export interface ProfileDocument<Spec extends ProfileSpec = ProfileSpec> {
  spec: Spec;
  warnings: string[];
  /** An index in the path counts as in `spec`, where a list may have been sorted. */
  lineOf: (path: FieldPath) => number | undefined;
}

/** A key that a profile names. */
export interface KeyUse {
  path: FieldPath;
  name: string;
  type: KeyType;
  /** The states in which the key may be used here. If absent, it must be active. */
  states?: KeyState[];
  /** Readers will be locked to this key, so production requires a backup of it. */
  needsBackup?: boolean;
}

export interface Mistake {
  path: FieldPath;
  message: string;
}

/** A reader model's profiles. Its methods are given only specs that its own `read` made. */
export interface ProfileSchema<Spec extends ProfileSpec = ProfileSpec> {
  /** How many CA keys a reader holds. */
  readonly caKeyCapacity: number;
  /** Checks all that needs no database, and throws a `ProfileError`. The `model` field has been taken out. */
  read(root: Entry): ProfileDocument<Spec>;
  keyUses(spec: Spec): KeyUse[];
  caKeySet(spec: Spec): { path: FieldPath; name: string } | undefined;
  /** Mistakes that depend on this installation, apart from missing or unusable keys. */
  mistakes(spec: Spec, keys: KeyRecord[], production: boolean): Mistake[];
  /** The manifest columns that it needs, apart from `serial`. */
  columns(spec: Spec): string[];
  /** Throws a `ProfileError` if one device's manifest values do not fit the profile. */
  checkValues(spec: Spec, values: Record<string, string>): void;
}

export class ProfileSchemas extends ModelRegistry<ProfileSchema> {
  /** The most CA keys that any model holds. */
  get caKeyCapacity(): number {
    return Math.max(...this.all.map(({ caKeyCapacity }) => caKeyCapacity));
  }

  /** Reads a profile with the schema that its `model` field names. The default model's name is never stored. */
  read(source: string, root = readYamlTree(source)): ProfileDocument {
    const fields = root.value instanceof Map ? root.value : undefined;
    const review = new Review();
    const model = review.choice(fields?.get('model'), this.names);
    review.finish();
    fields?.delete('model');
    const document = this.get(model).read(root);
    if (model !== undefined && model !== this.names[0]) document.spec.model = model;
    return document;
  }
}
