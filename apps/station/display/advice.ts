/** Faults whose own message tells an operator what to do. */
const forOperators = new Set([
  ...['link_lost', 'reader_silent', 'reader_garbled', 'reader_swapped', 'stopped', 'paused', 'service_unreachable'],
  ...['port_missing', 'port_busy', 'run_abandoned', 'run_outdated', 'state_not_confirmed', 'host_key_changed'],
  ...['not_in_batch', 'device_busy', 'device_quarantined', 'device_retired', 'hardware_fault', 'reader_unidentified'],
  ...[
    'key_not_proven',
    'too_many_loads',
    'loading_key_unknown',
    'inject_mode_needed',
    'no_power_cycle',
    'no_test_card',
  ],
  ...['reader_in_carton', 'reader_gone', 'seal_broken'],
  ...['scan_required', 'scan_mismatch', 'shift_required', 'shift_ended', 'login_required', 'unauthenticated'],
]);

const again = 'Plug it in again.';
const firstSteps: Record<string, string> = {
  run_superseded: again,
  unknown_run: again,
  command_refused: 'Plug it in again. If it fails again, set it aside and show an administrator this:',
  host_key_lost: 'Stop the line, and show an administrator this:',
};

interface Fault {
  code: string;
  message: string;
}

/** The service words many faults for whoever can mend a profile or a key. An operator is told their own step first. */
export function aboutReader({ code, message }: Fault): string {
  if (forOperators.has(code)) return message;
  return `${firstSteps[code] ?? 'Set it aside, and show an administrator this:'} ${message}`;
}

/** The same for a fault of a port or of the whole line, for which no reader is to blame. */
export const aboutLine = ({ code, message }: Fault): string =>
  forOperators.has(code) ? message : `Show an administrator this: ${message}`;

export const afterPause = 'Leave the readers plugged in: the line then goes on by itself.';

export const aboutLabels = (serials: string[], message: string): string =>
  `No label for ${serials.join(', ')}. ${message} Put that right, then plug the reader in again, ` +
  'or run: keyroom station label SERIAL --labels PRINTER';
