/** What a scenario measured. It is plain data, which is saved as it is. */

export interface Figure {
  label: string;
  decimals?: number;
  /** Gives the figure its ratios. One that only explains others has none. */
  better?: "higher" | "lower";
  /** Puts it in the README. */
  isHeadline?: boolean;
}

export interface Row extends Figure {
  /** By column, a value for each round. A count has one. */
  samples: Partial<Record<string, number[]>>;
  /** By column, the rounds in which the load generator had no time to spare. */
  generatorBoundRounds: Partial<Record<string, number>>;
}

export class Sheet {
  readonly rows: Row[] = [];
  readonly columns: string[];

  /** Ratios are of the first column to each other one. */
  constructor(
    readonly title: string,
    /** The conditions, in a sentence or two. */
    readonly setup: string,
    columns: { name: string }[],
  ) {
    this.columns = columns.map(({ name }) => name);
  }

  record(column: string, figure: Figure, value: number, isGeneratorBound = false): void {
    if (!Number.isFinite(value)) throw new Error(`${column} has no figure for ${figure.label}.`);
    let row = this.rows.find(({ label }) => label === figure.label);
    if (!row) this.rows.push((row = { ...figure, samples: {}, generatorBoundRounds: {} }));
    (row.samples[column] ??= []).push(value);
    row.generatorBoundRounds[column] =
      (row.generatorBoundRounds[column] ?? 0) + Number(isGeneratorBound);
  }
}

/** A Sheet as it is read back. */
export type SavedSheet = Omit<Sheet, "record">;
