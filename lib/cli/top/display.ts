import { PLAIN_HEADER, plainLine } from "./plain";
import { PAGES } from "./pages";
import { type View, renderScreen } from "./render";

export interface Display {
  show(view: View): void;
  close(): void;
}

const enum Control {
  /** The alternate screen, without a cursor. */
  ENTER = "\x1b[?1049h\x1b[?25l",
  LEAVE = "\x1b[?25h\x1b[?1049l",
  HOME = "\x1b[H",
  CLEAR_TO_LINE_END = "\x1b[K",
  CLEAR_BELOW = "\x1b[J",
}

/** q, and Ctrl-C and Ctrl-D, which raw mode hands over as plain bytes. */
const QUIT_KEYS = ["q", "Q", "\x03", "\x04"];

/** Takes over the terminal until it is closed. A page's number turns to it, and Tab to the next. */
export function openScreen(quit: () => void, onPageTurned: () => void): Display {
  const { stdin, stdout } = process;
  let shown: View | undefined;
  const draw = () => {
    if (shown === undefined) return;
    // Leaving the last column free keeps a terminal from wrapping, or clearing what is there.
    const columns = (stdout.columns || 80) - 1;
    const screen = { columns, rows: stdout.rows || 24, hasColor: stdout.hasColors() };
    const lines = renderScreen(shown, screen).join(`${Control.CLEAR_TO_LINE_END}\r\n`);
    stdout.write(Control.HOME + lines + Control.CLEAR_BELOW);
  };
  const onKeys = (keys: Buffer) => {
    if (QUIT_KEYS.some((key) => keys.includes(key))) quit();
    const insights = shown?.insights;
    const key = keys.toString();
    const page = key === "\t" ? ((insights?.page ?? 0) + 1) % PAGES.length : Number(key) - 1;
    if (insights === undefined || !(page in PAGES)) return;
    insights.page = page;
    draw();
    onPageTurned();
  };
  stdout.on("resize", draw).write(Control.ENTER);
  if (stdin.isTTY) stdin.setRawMode(true).on("data", onKeys);
  return {
    show(view) {
      shown = view;
      draw();
    },
    close() {
      if (stdin.isTTY) stdin.setRawMode(false).off("data", onKeys).pause();
      stdout.off("resize", draw).write(Control.LEAVE);
    },
  };
}

export function openPlain(): Display {
  process.stdout.write(`${PLAIN_HEADER}\n`);
  return {
    show({ stats, history, problem }) {
      const rates = history.at(-1);
      if (problem !== undefined) process.stderr.write(`No figures: ${problem}. Trying again.\n`);
      else if (rates) process.stdout.write(`${plainLine(rates, stats)}\n`);
    },
    close() {},
  };
}
