import { Board } from './board.js';
import type { Display } from './lines.js';

const REDRAW_MS = 100;
/** For the time that is left. */
const CLOCK_MS = 10_000;

/** For a terminal: a row for each port, redrawn in place. Honours NO_COLOR. */
export async function liveTable(terminal: NodeJS.WriteStream, title?: string): Promise<Display> {
  const { createLogUpdate } = await import('log-update');
  // Hiding the cursor would install signal handlers, and Ctrl-C is the caller's to handle.
  const update = createLogUpdate(terminal, { showCursor: true });
  const board = new Board(title);
  let timer: NodeJS.Timeout | undefined;
  let started = false;

  const draw = (last = false) => {
    clearTimeout(timer);
    timer = undefined;
    const colour = terminal.isTTY && terminal.hasColors();
    const screen = { columns: terminal.columns || 80, rows: terminal.rows || 24, colour };
    const text = board.render(screen, performance.now(), last);
    if (!last) return update(text);
    update.clear();
    update.done();
    terminal.write(`${text}\n`);
  };
  const redraw = () => {
    timer ??= setTimeout(draw, REDRAW_MS).unref();
  };
  terminal.on('resize', redraw);
  const clock = setInterval(redraw, CLOCK_MS).unref();
  redraw();

  return {
    onEvent(event) {
      started = true;
      board.apply(event, performance.now());
      redraw();
    },
    close() {
      terminal.off('resize', redraw);
      clearTimeout(timer);
      clearInterval(clock);
      if (started) draw(true);
      else update.clear();
    },
  };
}
