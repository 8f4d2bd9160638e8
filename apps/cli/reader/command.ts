import { group, type Definition } from '../command.js';
import { display } from './display.js';
import { exceptions } from './exceptions.js';
import { mifare } from './mifare.js';
import { transact } from './transact.js';
import { watch } from './watch.js';

export const reader: Definition = group({
  watch,
  transact,
  display,
  exceptions: (target) => exceptions(target.description('Keep the list of card numbers that the reader refuses')),
  mifare: (target) => mifare(target.description('Use MIFARE and other contactless cards')),
});
