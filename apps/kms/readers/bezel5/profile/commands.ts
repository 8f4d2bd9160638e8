import { commands, settingNames, type Command } from '#protocol';
import type { Bezel5Spec } from './spec.js';

/** The settings that may be sent any number of times. Loyalty IDs append, and the clock moves, so neither is here. */
export function settingCommands({ settings }: Bezel5Spec): Command[] {
  // `DW` works only in self-arm mode (PM098 p. 77), so that is entered first and left last.
  const names =
    settings.selfArm === false
      ? [...settingNames.filter((name) => name !== 'selfArm'), 'selfArm' as const]
      : settingNames;
  const list = names.flatMap((name) => {
    const value = settings[name];
    // Encryption is turned on with the output, whether the profile asks or not.
    return value === undefined || (name === 'encryptedOutput' && value) ? [] : [commands.setting(name, value)];
  });
  const { merchantId, storeId } = settings.isis ?? {};
  if (merchantId) list.push(commands.setIsisMerchantId(Buffer.from(merchantId, 'hex')));
  if (storeId) list.push(commands.setIsisStoreId(Buffer.from(storeId, 'hex')));
  return list;
}

/** Sets the date and then the time to a zone's wall clock. A reader knows no zones, and keeps no daylight saving. */
export function clockCommands(timeZone: string, now: Date): Command[] {
  const parts = new Intl.DateTimeFormat('en-US', {
    timeZone,
    hourCycle: 'h23',
    year: 'numeric',
    month: 'numeric',
    day: 'numeric',
    hour: 'numeric',
    minute: 'numeric',
    second: 'numeric',
  }).formatToParts(now);
  const part = (name: Intl.DateTimeFormatPartTypes) => Number(parts.find(({ type }) => type === name)?.value);
  return [
    commands.setDate({ year: part('year'), month: part('month'), day: part('day') }),
    commands.setTime({
      hour: part('hour'),
      minute: part('minute'),
      second: part('second'),
      millisecond: now.getUTCMilliseconds(),
    }),
  ];
}
