import { type Ghosts, Merit } from "./ghosts";
import { type Item, Layout } from "./item";

/** Steps of 2^32 over the golden ratio spread draws evenly, with no runs. */
const GOLDEN_STEP = 0x9e3779b9;
/** How many victims the typical size is averaged over. */
const SIZE_MEMORY = 256;
/** Unused items must beat proven ones by this factor and this margin, which noise will not give. */
const NEW_FACTOR = 2;
const NEW_MARGIN = 0.02;
/** However small, an idle item cannot stay for long. */
const RENT_MIN = 0.25;
/** The share of verdicts that are reversed, so that the odds of each merit stay measured. */
const TRIAL_SHARE = 0.03;

/** The RAM that evicting an item would free, roughly. A tiered value can leave without that. */
export function weightOf(item: Item): number {
  return item.isTiered ? item.stubBytes : Layout.KEY + item.keyBytes + item.valueBytes;
}

/** Weighs items against the protected ones that they would displace, in hits per byte. */
export class Appraiser {
  /** Of the proven items that were lately evicted. */
  private typicalBytes = 0;
  private provenVictims = 0;
  private drawn = 0;

  constructor(private readonly ghosts: Ghosts) {}

  /** True while protected items are far less use than new ones, as when the hot keys change. */
  get areProtectedStale(): boolean {
    return this.ghosts.oddsOfReturn(Merit.NEW) > this.barForNew;
  }

  /** False while unused items are evicted and never missed, as in a scan. */
  get areNewMissed(): boolean {
    return this.ghosts.oddsOfReturn(Merit.NEW) > NEW_MARGIN;
  }

  /** Whether an item that was never used should stay, at a protected one's cost. */
  keepsNew(weightBytes: number): boolean {
    return this.worthOf(weightBytes, Merit.NEW) > this.barForNew && this.draw() >= TRIAL_SHARE;
  }

  /** Whether a key that is back soon after its eviction should skip probation. */
  protectsReturned(weightBytes: number): boolean {
    const wins =
      this.worthOf(weightBytes, Merit.RETURNED) >= this.ghosts.oddsOfReturn(Merit.PROVEN);
    return this.draw() < TRIAL_SHARE ? !wins : wins;
  }

  /** The lives that another round costs a protected item: its size in typical ones, on average. */
  rentOf(weightBytes: number): number {
    if (this.provenVictims === 0) return 1;
    return Math.floor(Math.max(RENT_MIN, weightBytes / this.typicalBytes) + this.draw());
  }

  noteProvenVictim(weightBytes: number): void {
    if (this.provenVictims < SIZE_MEMORY) this.provenVictims++;
    this.typicalBytes += (weightBytes - this.typicalBytes) / this.provenVictims;
  }

  private get barForNew(): number {
    return NEW_FACTOR * this.ghosts.oddsOfReturn(Merit.PROVEN) + NEW_MARGIN;
  }

  private worthOf(weightBytes: number, merit: Merit): number {
    const odds = this.ghosts.oddsOfReturn(merit);
    return this.provenVictims === 0 ? odds : (odds * this.typicalBytes) / weightBytes;
  }

  /** From 0 up to 1. */
  private draw(): number {
    this.drawn = (this.drawn + GOLDEN_STEP) | 0;
    return (this.drawn >>> 0) / 2 ** 32;
  }
}
