// Jest loads every module anew for each test file, which for Nest, TypeORM and the service takes seconds. Here a worker
// loads each module once: packages through Node itself, and our own code through Jest. So `jest.mock` has no effect.
import { createRequire } from 'node:module';
import jestRuntime from 'jest-runtime';

const Runtime = jestRuntime.default ?? jestRuntime;
const isOurs = (name) => /^[.#/]/.test(name);
const modules = new Map();
let sourceMaps = [];
let current;

export default class extends Runtime {
  #resolver;

  constructor(config, environment, resolver, ...rest) {
    super(config, environment, resolver, ...rest);
    this.#resolver = resolver;
    for (const [path, map] of sourceMaps) this.getSourceMaps().set(path, map);
    // eslint-disable-next-line @typescript-eslint/no-this-alias
    current = this;
  }

  requireModuleOrMock(from, name) {
    // A module that an earlier file loaded is importing lazily.
    if (this !== current) return current.requireModuleOrMock(from, name);
    if (name === '@jest/globals' || from.includes('/node_modules/')) return super.requireModuleOrMock(from, name);
    if (!isOurs(name)) return createRequire(from)(name);

    const path = this.#resolver.resolveStubModuleName(from, name) ?? this.#resolver.resolveModule(from, name);
    if (!modules.has(path)) modules.set(path, super.requireModuleOrMock(from, name));
    return modules.get(path);
  }

  teardown() {
    if (this.getSourceMaps().size > 0) sourceMaps = [...this.getSourceMaps()];
    super.teardown();
  }
}
