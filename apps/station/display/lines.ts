import { printable } from '#link';
import type { Emit, StationEvent } from '../events.js';
import { aboutLabels, aboutLine, aboutReader, afterPause } from './advice.js';
import { briefingLines, ksnsOf } from './briefing.js';

/** Give `onEvent` to the station, and close the display when the station returns. */
export interface Display {
  onEvent: Emit;
  close: () => void;
}

interface Sink {
  write(text: string): unknown;
}

const NO_SERIAL = '(no serial)';

function describe(event: StationEvent): string[] {
  switch (event.type) {
    case 'waiting':
      return [event.message ? aboutLine({ code: event.code ?? '', message: event.message }) : 'waiting for a reader'];
    case 'briefing':
      return Object.values(briefingLines(event, event.secondsLeft)).filter((line) => line !== null);
    case 'paused':
      return [`Paused (${event.code}). ${aboutLine(event)}`, afterPause];
    case 'resumed':
      return ['The line goes on.'];
    case 'held':
      return [`${event.serial ?? NO_SERIAL} waits for the line to go on`];
    case 'scan':
      return [event.turn ? "Scan this reader's barcode" : 'waiting for its turn to be scanned'];
    case 'label':
      return [event.sent ? `${event.serial} label sent` : aboutLabels([event.serial], event.message)];
    case 'gone':
      return ['port removed'];
    case 'reader':
      return [`${event.serial ?? NO_SERIAL} found${event.baudRate ? ` at ${event.baudRate} baud` : ''}`];
    case 'step':
      return [`${event.serial ?? NO_SERIAL} ${Math.round(event.progress * 100)}% ${event.title}`];
    case 'result': {
      const { outcome, code, warnings, durationMs } = event;
      const advice = event.run === null ? aboutLine : aboutReader;
      const message = code === 'ok' ? `${event.message} ${ksnsOf(event)}`.trimEnd() : advice(event);
      const serial = event.serial ?? NO_SERIAL;
      const verdict = code === 'ok' ? `in ${(durationMs / 1000).toFixed(1)} s` : `(${code})`;
      return [`${serial} ${outcome} ${verdict}: ${message}`, ...warnings.map((text) => `${serial} warning: ${text}`)];
    }
    case 'stopping':
      return ['Stopping at the next safe point.'];
    default:
      return [event.message];
  }
}

/** For a log: a line for each event, but one for all the steps that share a title. */
export function plainLines(sink: Sink): Display {
  const titles = new Map<string, string>();
  return {
    onEvent(event) {
      if (event.type === 'step' && titles.get(event.port) === event.title) return;
      if (event.type === 'step') titles.set(event.port, event.title);
      else if (event.type === 'reader') titles.delete(event.port);
      const head = `${new Date().toISOString().slice(0, 19)}Z ${'port' in event ? `${event.port} ` : ''}`;
      for (const line of describe(event)) sink.write(`${printable(head + line)}\n`);
    },
    close: () => undefined,
  };
}

/** For a program: each event with its time, in ASCII. */
export function jsonLines(sink: Sink): Display {
  const escape = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return {
    onEvent(event) {
      sink.write(`${JSON.stringify({ time: new Date().toISOString(), ...event }).replace(/[^ -~]/g, escape)}\n`);
    },
    close: () => undefined,
  };
}
