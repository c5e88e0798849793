/** How two servers compare, and how sure that is. */

import { median } from "../harness/units";
import type { Row, SavedSheet } from "./sheet";

const CONFIDENCE = 0.95;
/** A smaller gap is called a tie, since a count has no spread to judge it by. */
const TIE = 1.02;

export interface Spread {
  middle: number;
  low: number;
  high: number;
}

/**
 * The median, and an interval that holds the true one with 95% confidence whatever the noise's
 * shape. Each value falls under the true median as a coin falls heads, so the binomial
 * distribution says how many to leave out at each end. Under six values, it is their whole range.
 */
export function spreadOf(values: number[]): Spread {
  const sorted = values.toSorted((a, b) => a - b);
  const count = sorted.length;
  let trimmed = 0;
  let chanceOfExactly = 0.5 ** count;
  let chanceOfAtMost = chanceOfExactly;
  for (; trimmed + 1 < count / 2; trimmed++) {
    chanceOfExactly *= (count - trimmed) / (trimmed + 1);
    chanceOfAtMost += chanceOfExactly;
    if (1 - 2 * chanceOfAtMost < CONFIDENCE) break;
  }
  return { middle: median(sorted), low: sorted[trimmed], high: sorted[count - 1 - trimmed] };
}

export interface Comparison {
  sheet: SavedSheet;
  row: Row;
  peer: string;
  rounds: number;
  /** Ours over the peer's, round by round. */
  ratio: Spread;
  /** The same, turned so that over 1 is in our favour. */
  lead: Spread;
  isLoss: boolean;
}

export function compare(sheet: SavedSheet, row: Row, peer: string): Comparison | undefined {
  const [ours, theirs] = [row.samples[sheet.columns[0]], row.samples[peer]];
  if (!row.better || !ours || !theirs) return undefined;
  const ratios = ours.map((value, round) => (value === theirs[round] ? 1 : value / theirs[round]));
  const ratio = spreadOf(ratios);
  const turned = { middle: 1 / ratio.middle, low: 1 / ratio.high, high: 1 / ratio.low };
  const lead = row.better === "higher" ? ratio : turned;
  const isLoss = lead.high < 1 && lead.middle < 1 / TIE;
  return { sheet, row, peer, rounds: ratios.length, ratio, lead, isLoss };
}

export function comparisonsOf(sheet: SavedSheet): Comparison[] {
  const peers = sheet.columns.slice(1);
  return sheet.rows.flatMap((row) => peers.flatMap((peer) => compare(sheet, row, peer) ?? []));
}
