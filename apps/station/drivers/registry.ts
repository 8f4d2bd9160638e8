import { StationError } from '../error.js';
import { bezel5 } from './bezel5/driver.js';
import type { Driver } from './driver.js';
import { pp791 } from './pp791/driver.js';

/** By the model's name in a profile. */
const drivers = new Map<string, Driver>([
  ['bezel5', bezel5],
  ['pp791', pp791],
]);

export const allDrivers = [...drivers.values()];

export const drives = (driver: Driver, model: string) => drivers.get(model) === driver;

export function driverFor(model = 'bezel5'): Driver {
  const driver = drivers.get(model);
  if (driver) return driver;
  const known = [...drivers.keys()].join(', ');
  throw new StationError(
    'bad_option',
    `This station has no driver for ${JSON.stringify(model)}. It supports ${known}.`,
  );
}
