import type { Key } from "../table/key";
import { DepartedKeys, Departure } from "./departed-keys";
import { Miss, RecentMisses } from "./recent-misses";
import type { RamFigures } from "./tier-parts";
import { Reason } from "./write-reason";

/** The share of refills that is doubted. A few always are, or nothing would show when it pays. */
const SHARE_MIN = 1 / 128;
const SHARE_AT_FIRST = 1 / 16;
/** A mistake costs misses, and caution only writes, so the share falls faster than it rises. */
const SHARE_RISE = 1 / 8;
const SHARE_FALL = 1 / 4;
/**
 * Refused keys may return this much more often than evicted ones. A refusal costs one miss and then
 * the key is admitted, whereas an admission shortens the stay of everything on flash.
 */
const TOLERANCE = 1.3;
/** Fewer returns than this cost nothing to speak of, and may be mere clashes of tags. */
const RETURNS_NEGLIGIBLE = 0.02;
/** When more evicted keys than this return, as in a loop, admitting them only evicts their like. */
const RETURNS_THRASHING = 0.35;
/** The share is judged this many times in the life of a departed key... */
const JUDGEMENTS_PER_LIFE = 64;
/** ...but on no fewer departures than this. At each, what was seen before fades by a factor. */
const DEPARTURES_PER_JUDGEMENT_MIN = 64;
const FADE = 15 / 16;
/** The share stays as it is while fewer refused keys than this have lately met either end. */
const EVIDENCE_MIN = 3;

/**
 * Decides which new values a full flash may refuse, since each that it takes evicts another.
 *
 * Only a refill is ever doubted: a value that is stored after a get has missed its key. Its client
 * can evidently make it again. A doubted value is still written if it is read while in RAM, and a
 * refused key is admitted when it returns.
 *
 * Whether that pays is measured. Refused keys and evicted ones are remembered alike, until they are
 * asked for or pushed out, and the share that is doubted follows from which return more often.
 */
export class Admission {
  share = SHARE_AT_FIRST;
  private readonly departed = new DepartedKeys();
  private readonly misses = new RecentMisses();
  /** By Departure: the remembered keys that were asked for, and those that were pushed out. */
  private readonly returns = new Float64Array(Departure.UNKNOWN + 1);
  private readonly lapses = new Float64Array(Departure.UNKNOWN + 1);
  private departureCount = 0;
  private judgeAtCount = 0;
  /** A refill is doubted each time that the shares add up to a whole one. */
  private owedDoubts = 0;

  /** Unless `isUsed`, it remembers nothing. `memoryFor` gives the number of keys to remember. */
  constructor(
    private readonly isUsed: boolean,
    private readonly ram: Pick<RamFigures, "admissionBytes">,
    private readonly memoryFor: () => number,
  ) {}

  /** A get has missed. The key needs only its hash, here and below. */
  onMiss(key: Key): void {
    if (this.departureCount === 0) return;
    const departure = this.departed.take(key);
    this.returns[departure]++;
    this.misses.add(key, departure);
  }

  onDeparture(key: Key, departure: Departure): void {
    if (!this.isUsed) return;
    if (this.departureCount++ === this.judgeAtCount) this.judge();
    this.lapses[this.departed.add(key, departure)]++;
  }

  /** For the first value of a key. It is NEW or RETURNED, or perhaps DOUBTED if `mayDoubt`. */
  reasonFor(key: Key, mayDoubt: boolean): Reason {
    if (this.departureCount === 0) return Reason.NEW;
    const departure = this.misses.take(key);
    if (departure === Miss.NONE) return Reason.NEW;
    if (departure === Departure.REFUSED) return Reason.RETURNED;
    if (departure === Departure.EVICTED && this.returnRate(departure) < RETURNS_THRASHING) {
      return Reason.RETURNED;
    }
    if (!mayDoubt || (this.owedDoubts += this.share) < 1) return Reason.NEW;
    this.owedDoubts--;
    return Reason.DOUBTED;
  }

  private returnRate(departure: Departure): number {
    return this.returns[departure] / (this.returns[departure] + this.lapses[departure] + 1);
  }

  private get isRefusingCheap(): boolean {
    // Until keys have had a whole life in which to return, it means nothing that none has.
    const isEarly = this.departureCount < this.departed.length;
    const margin = isEarly ? -RETURNS_NEGLIGIBLE : RETURNS_NEGLIGIBLE;
    const tolerated = TOLERANCE * this.returnRate(Departure.EVICTED) + margin;
    return this.returnRate(Departure.REFUSED) < tolerated;
  }

  private judge(): void {
    const { departed, returns, lapses } = this;
    departed.fit(this.memoryFor());
    this.ram.admissionBytes = departed.length;
    const perJudgement = Math.floor(departed.length / JUDGEMENTS_PER_LIFE);
    this.judgeAtCount += Math.max(DEPARTURES_PER_JUDGEMENT_MIN, perJudgement);
    if (returns[Departure.REFUSED] + lapses[Departure.REFUSED] >= EVIDENCE_MIN) {
      const step = this.isRefusingCheap ? SHARE_RISE : -SHARE_FALL;
      this.share = Math.min(1, Math.max(SHARE_MIN, this.share + step));
    }
    for (let departure = 0; departure < returns.length; departure++) {
      returns[departure] *= FADE;
      lapses[departure] *= FADE;
    }
  }
}
