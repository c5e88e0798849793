import { fail } from "../harness/program";
import type { Measurement } from "../harness/measure";
import { formatNumber } from "../harness/units";

/** Prints a claim with its figure. A false one fails the run, which goes on to the rest. */
export function expect(holds: boolean, claim: string): void {
  if (holds) console.log(`ok: ${claim}`);
  else fail(claim);
}

export function expectAllHits({ hits, misses }: Measurement, what: string): void {
  const score = `${formatNumber(hits)} of ${formatNumber(hits + misses)}`;
  expect(hits > 0 && misses === 0, `${what} must all read back: ${score}`);
}
