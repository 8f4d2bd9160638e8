import type { ChecklistStep } from '#api';
import { approval, by, step, twoCustodians, type Progress } from './checklist-actions.js';

export function keySteps(progress: Progress): ChecklistStep[] {
  const { controls, token, hostKeys, bdks, factoryKey, merchant } = progress;
  const custodians = twoCustodians(progress);
  const newKey = (prefix: string, acceptOnly: boolean) =>
    approval(progress, 'key.create', (key) => String(key.type).startsWith(prefix) && key.acceptOnly === acceptOnly);
  const generate = (name: string, type: string, note: string) => ({
    ...custodians,
    commands: [`key generate ${name} --type ${type}`],
    page: '/keys',
    button: 'Generate key',
    presets: { name, type },
    note,
  });
  const copied = (kind: 'backup' | 'clone') => hostKeys.length > 0 && hostKeys.every((key) => key[kind]);
  const uncloned = hostKeys.find(({ clone }) => !clone)?.name ?? 'HOST_KEY';
  const bdk = bdks[0]?.name ?? 'BDK';
  return [
    step(
      'factory-key',
      'Import the host key that new readers trust',
      factoryKey !== undefined,
      {
        ...custodians,
        commands: ['key import factory --type host --file factory.pem'],
        page: '/keys',
        button: 'Import factory key',
        presets: { name: 'factory' },
        note: "Ask the readers' supplier for this private key. Keyroom does not come with it.",
      },
      newKey('host', true),
    ),
    step(
      'host-key',
      'Generate your own host key',
      hostKeys.length > 0,
      generate('host-a', 'host', "Readers will trust it in place of the factory's."),
      newKey('host', false),
    ),
    step(
      'bdk',
      'Generate or enter a BDK',
      bdks.length > 0,
      generate(
        'bdk-a',
        'bdk-tdes',
        'Make it exportable if a processor will need it: that cannot be changed later. For a BDK in components, open a ceremony.',
      ),
      newKey('bdk', false),
    ),
    controls.includes('bdk-assignment') &&
      step(
        'assignment',
        'Assign the BDK to the merchant',
        bdks.some(({ assignedTo }) => assignedTo?.length),
        {
          ...custodians,
          commands: [`key assign ${bdk} --merchant ${merchant ?? 'MERCHANT'}`],
          page: bdks.length > 0 ? `/keys/${encodeURIComponent(bdk)}` : '/keys',
          button: `Assign ${bdk} to a merchant`,
          presets: { merchant },
        },
        approval(progress, 'key.assign'),
      ),
    step('backup', 'Back up the host key', copied('backup'), {
      ...by(progress, 'An administrator', 'administrator'),
      commands: ['backup --out keyroom.backup'],
      page: '/',
      button: 'Take a backup',
      note: 'A reader whose host key is lost is locked for good.',
    }),
    token &&
      controls.includes('host-key-backup') &&
      step(
        'clone',
        'Clone the token, and confirm the clone',
        copied('clone'),
        {
          ...custodians,
          commands: [`hsm confirm-clone ${uncloned} --clone LABEL`],
          page: '/policy',
          button: `Confirm a clone of ${uncloned}`,
          note: "Clone it with its maker's tools first.",
        },
        approval(progress, 'key.confirm-clone'),
      ),
  ].filter((one) => one !== false);
}
