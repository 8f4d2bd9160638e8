import type { DeviceModel } from '../../devices/device-model.js';

export const bezel5Devices: DeviceModel = {
  title: 'UIC Bezel5',
  warnings(record) {
    const warnings: string[] = [];
    if (record.rollover === 1) warnings.push('Rollover mode 1 uses every key a second time once the counter runs out.');
    if (record.pendingHostKey)
      warnings.push(`It may already trust ${record.pendingHostKey}. Run it again to settle that.`);
    if (record.renewSession) warnings.push('Its next run loads a new session ID.');
    return warnings;
  },
};
