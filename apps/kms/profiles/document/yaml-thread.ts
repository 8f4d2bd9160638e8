import { ThreadTask } from '../../thread-task.js';
import { readYamlTree, type Entry } from './yaml-tree.js';

/** A shorter text is parsed sooner than a thread starts. */
const parsedAtOnce = 16 * 1024;

export const yamlReading = ThreadTask.of(import.meta.url, (text: string) => Promise.resolve(readYamlTree(text)));

export async function readYamlTreeAside(text: string): Promise<Entry> {
  return text.length <= parsedAtOnce ? readYamlTree(text) : yamlReading.run(text);
}
