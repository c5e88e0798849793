/** Styled lines, and how they fit a terminal. */

/** The terminal's codes for them. */
export const enum Style {
  PLAIN = 0,
  BOLD = 1,
  DIM = 2,
  RED = 31,
  GREEN = 32,
  YELLOW = 33,
  BLUE = 34,
  CYAN = 36,
}

export type Line = [text: string, style: Style][];

export interface Screen {
  columns: number;
  rows: number;
  hasColor: boolean;
}

export const GAP = "  ";

export const note = (text: string): Line => [[text, Style.DIM]];

export function paint(line: Line, { columns, hasColor }: Screen): string {
  let left = columns;
  const parts = line.map(([text, style]) => {
    const shown = text.slice(0, left);
    left -= shown.length;
    return hasColor && style !== Style.PLAIN ? `\x1b[${style}m${shown}\x1b[0m` : shown;
  });
  return parts.join("");
}

/** A heading and rows. The first column is a name, which gives way to the figures after it. */
export function table(heading: string[], rows: string[][], columns: number): Line[] {
  const all = [heading, ...rows];
  const [longestName, ...widths] = heading.map((_, column) =>
    Math.max(...all.map((cells) => cells[column].length)),
  );
  const figuresWidth = widths.reduce((sum, width) => sum + GAP.length + width, 0);
  const nameWidth = Math.max(heading[0].length, Math.min(longestName, columns - figuresWidth));
  return all.map(([name, ...figures], at) => {
    const cells = figures.map((cell, column) => cell.padStart(widths[column]));
    return [[[shorten(name, nameWidth), ...cells].join(GAP), at === 0 ? Style.BOLD : Style.PLAIN]];
  });
}

/** Keys tend to differ at both ends, so the middle goes. */
function shorten(name: string, width: number): string {
  if (name.length <= width) return name.padEnd(width);
  const head = Math.ceil((width - 1) / 2);
  return `${name.slice(0, head)}…${name.slice(name.length - (width - 1 - head))}`;
}
