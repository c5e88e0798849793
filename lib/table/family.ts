import { type Buckets, Geometry, Slot } from "./buckets";

/** Home buckets whose fingerprints share a cache line, and the distance to a family's next line. */
const enum Line {
  BUCKETS = 4,
  STRIDE = BUCKETS * Geometry.PROBATION_BUCKETS,
}

/** The probation bucket of the table's nth family. */
export function probationOfFamily(family: number): number {
  const segment = (family / Geometry.PROBATION_BUCKETS) | 0;
  const inSegment = Geometry.HOME_BUCKETS + (family % Geometry.PROBATION_BUCKETS);
  return segment * Geometry.BUCKETS + inSegment;
}

/**
 * A window on one probation bucket and the 12 or 16 home buckets that it serves. An entry never
 * leaves its family, so this is the set within which entries compete.
 */
export class Family {
  probation = 0;
  /** As of the last `survey`: the entries in probation, and the two kinds in the home buckets. */
  waitingCount = 0;
  protectedCount = 0;
  unprotectedCount = 0;
  private firstHome = 0;
  private homes = 0;

  constructor(private readonly buckets: Buckets) {}

  get count(): number {
    return this.protectedCount + this.unprotectedCount + this.waitingCount;
  }

  survey(probation: number): void {
    const { buckets } = this;
    const end = probation & -Geometry.PROBATION_BUCKETS;
    this.probation = probation;
    this.firstHome = end - Geometry.HOME_BUCKETS + Line.BUCKETS * (probation - end);
    let homes = 0;
    let count = 0;
    let protectedCount = 0;
    for (let line = this.firstHome; line < end; line += Line.STRIDE) {
      for (let home = line; home < line + Line.BUCKETS; home++) {
        count += buckets.count(home);
        protectedCount += buckets.protectedCount(home);
      }
      homes += Line.BUCKETS;
    }
    this.homes = homes;
    this.waitingCount = buckets.count(probation);
    this.protectedCount = protectedCount;
    this.unprotectedCount = count - protectedCount;
  }

  /** The last protected slot of the next home bucket in turn. The family must have one. */
  nextProtected(): number {
    for (;;) {
      const home = this.turnHand();
      const count = this.buckets.protectedCount(home);
      if (this.isDue(count, this.protectedCount)) return (home << Geometry.SLOT_SHIFT) + count - 1;
    }
  }

  /** Any protected slot, with no turn taken. The family must have one. */
  sampleProtected(): number {
    const { refs } = this.buckets;
    const hand = refs[this.handAt];
    const slot = this.nextProtected();
    refs[this.handAt] = hand;
    return slot;
  }

  /** The last unprotected slot of the next home bucket in turn. The family must have one. */
  nextUnprotected(): number {
    for (;;) {
      const home = this.turnHand();
      const count = this.buckets.count(home) - this.buckets.protectedCount(home);
      if (this.isDue(count, this.unprotectedCount)) return this.buckets.lastSlot(home);
    }
  }

  /** A slot in use other than this one, or NONE. */
  anyBut(slot: number): number {
    for (let tried = 0; tried <= this.homes; tried++) {
      const bucket = tried === 0 ? this.probation : this.turnHand();
      const last = this.buckets.lastSlot(bucket);
      const other = last === slot ? last - 1 : last;
      if (other >= bucket << Geometry.SLOT_SHIFT) return other;
    }
    return Slot.NONE;
  }

  /** Buckets well short of the average miss their turn, or nothing would keep them level. */
  private isDue(count: number, familyCount: number): boolean {
    return count > 0 && (count + 1) * this.homes >= familyCount;
  }

  private get handAt(): number {
    return (this.probation << Geometry.SLOT_SHIFT) + Geometry.HAND_AT;
  }

  private turnHand(): number {
    const { refs } = this.buckets;
    const at = this.handAt;
    const hand = (refs[at] = refs[at] + 1 < this.homes ? refs[at] + 1 : 0);
    return this.firstHome + (hand >> 2) * Line.STRIDE + (hand & (Line.BUCKETS - 1));
  }
}
