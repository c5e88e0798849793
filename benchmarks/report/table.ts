import { formatNumber } from "../harness/units";

export interface Column {
  heading: string;
  decimals?: number;
  /** Gives the column a panel in the table's chart. */
  chart?: "higher is better" | "lower is better";
}

export interface Row {
  name: string;
  isOurs: boolean;
  /** By column. A figure that does not apply is left out. */
  figures: Partial<Record<string, number>>;
}

export interface Table {
  /** Names the chart's file. */
  id: string;
  title: string;
  /** The conditions, in a sentence or two. */
  setup: string;
  columns: Record<string, Column>;
  rows: Row[];
}

/** A row whose figures the compiler holds against a set of columns. */
export type RowOf<Columns> = Row & { figures: Partial<Record<keyof Columns, number>> };

export function formatFigure(value: number | undefined, { decimals = 0 }: Column): string {
  if (value === undefined) return "–";
  const text = formatNumber(value, decimals);
  // A few lost items must not be rounded up to a perfect score.
  return value < 100 && Number(text) === 100 ? formatNumber(100 - 10 ** -decimals, decimals) : text;
}

export function columnsInUse({ columns, rows }: Table): [string, Column][] {
  return Object.entries(columns).filter(([id]) =>
    rows.some((row) => row.figures[id] !== undefined),
  );
}
