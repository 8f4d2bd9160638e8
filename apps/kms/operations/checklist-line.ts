import type { ChecklistStep } from '#api';
import { by, holders, step, type Progress } from './checklist-actions.js';

export function benchSteps(progress: Progress): ChecklistStep[] {
  const { batch, controls, shifts } = progress;
  const keyed = Boolean(batch?.provisioned);
  const operators = holders(progress, 'operator');
  const needsShift = controls.includes('two-person-injection');
  const onShift = operators.filter((name) =>
    shifts.some((shift) => shift.state === 'open' && shift.operators.includes(name)),
  );
  const [opener] = shifts.find(({ state }) => state === 'waiting')?.operators ?? [];
  // A shift of two administrators could key nothing.
  const joiners = opener && operators.includes(opener) ? holders(progress, 'operator', 'administrator') : operators;
  const shift = step(
    'shift',
    'Open a shift',
    keyed || onShift.length > 0,
    {
      ...by(progress, 'An operator; a second person joins', 'operator'),
      commands: ['shift open'],
      page: '/line',
      button: 'Open shift',
      note: 'Two people stay at the bench while readers are keyed.',
    },
    opener
      ? {
          who: `A second person at the bench, with ${opener}`,
          people: joiners.filter((name) => name !== opener),
          commands: ['shift join'],
          page: '/line',
          button: `Join the shift of ${opener}`,
          note: `The shift of ${opener} waits for its second person.`,
        }
      : undefined,
  );
  const reader = step('reader', 'Provision a reader', keyed, {
    who: needsShift ? 'An operator who is on the shift' : 'An operator',
    people: needsShift ? onShift : operators,
    commands: ['login NAME', `station run --batch ${batch?.name ?? 'BATCH'} --reader PORT`],
    onStation: true,
    page: '/line',
    button: 'Watch the line',
    note: 'A run replaces the host key that the reader trusts. Try one reader before the rest.',
  });
  return needsShift ? [shift, reader] : [reader];
}

export function dockSteps(progress: Progress): ChecklistStep[] {
  const { batch, carton, processorFile } = progress;
  const name = batch?.name ?? 'BATCH';
  const page = batch ? `/batches/${encodeURIComponent(name)}` : '/batches';
  const staff = by(progress, 'An operator or an administrator', 'operator', 'administrator');
  const reporters = holders(progress, 'administrator', 'auditor');
  return [
    step('close', 'Close the batch', batch?.state === 'closed', {
      ...staff,
      commands: [`batch close ${name}`],
      page,
      button: 'Close batch',
      note: 'Key the rest of its readers first: a closed batch cannot be opened again.',
    }),
    step('pack', 'Pack a carton', carton !== undefined, {
      ...staff,
      commands: [`carton pack NAME --batch ${name} --seal-number NUMBER`],
      page,
      button: 'Pack a carton',
      note: 'From now on, a swipe from one of its readers raises an alert, until that reader is recorded as deployed.',
    }),
    step('ship', 'Ship the carton', carton?.state === 'shipped', {
      ...staff,
      commands: [`carton ship ${carton?.name ?? 'CARTON'} --place DESTINATION`],
      page: carton ? `/shipping/${encodeURIComponent(carton.name)}` : '/shipping',
      button: `Ship ${carton?.name ?? 'the carton'}`,
      note: "The carton's page also has its packing list.",
    }),
    step('processor-file', "Get the processor's file", processorFile, {
      who: "The batch's operator, an administrator or an auditor",
      people: [...new Set([...staff.people.filter((person) => person === batch?.createdBy), ...reporters])],
      commands: [`report create processor-file ${name} --format csv`],
      page,
      button: 'Processor file',
      note: "It lists each reader's serial, KSN and check values, and holds no key.",
    }),
  ];
}
