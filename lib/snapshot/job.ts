/** A shard's part in saving or loading a file, done in slices between turns. */
export interface Job<Result> {
  /** Set once it has ended. */
  readonly outcome: Outcome<Result> | undefined;
  /** Does a slice, and returns how many ms the next can wait. */
  work(): number;
}

/** `failure` is a cause in words, or empty if the shard only gave up with the others. */
export type Outcome<Result> = { result: Result } | { failure: string };

const enum Word {
  PAGES,
  IS_CANCELLED,
  COUNT,
}

/** What the threads share about one job. */
export class Progress {
  private readonly words: Uint32Array;

  constructor(readonly buffer = new SharedArrayBuffer(4 * Word.COUNT)) {
    this.words = new Uint32Array(buffer);
  }

  /** Written by all shards, or passed by them. */
  get pages(): number {
    return Atomics.load(this.words, Word.PAGES);
  }

  /** Returns the count before, which is how a writer gets a place of its own in the file. */
  addPages(count: number): number {
    return Atomics.add(this.words, Word.PAGES, count);
  }

  get isCancelled(): boolean {
    return Atomics.load(this.words, Word.IS_CANCELLED) !== 0;
  }

  cancel(): void {
    Atomics.store(this.words, Word.IS_CANCELLED, 1);
  }
}
