import { type Command, Op, Option } from "../../shard/command";

/** What latencies are told apart by. The members' names are the ones that users see. */
export enum Verb {
  get,
  set,
  delete,
  touch,
  incr,
  COUNT,
}

export function verbOf(command: Command): Verb {
  const { op } = command;
  if (op <= Op.INSPECT) return command.has(Option.TOUCH) ? Verb.touch : Verb.get;
  if (op === Op.DELETE) return Verb.delete;
  return op >= Op.INCREMENT ? Verb.incr : Verb.set;
}

/** One histogram. Fields are indices of doubles. */
export const enum Histogram {
  /** 1, 2, 3 and 4 µs, then four to each doubling up to 8.4 s, then one for all that is slower. */
  BUCKETS = 89,
  SUM_US = BUCKETS,
  DOUBLES,
}

const LAST_BOUND_US = 2 ** 23;

function bucketOf(us: number): number {
  if (us > LAST_BOUND_US) return Histogram.BUCKETS - 1;
  const below = Math.max(0, Math.ceil(us) - 1);
  if (below < 4) return below;
  const shift = 29 - Math.clz32(below);
  return 4 * shift + (below >> shift);
}

/** The longest latency that a bucket counts. */
export function boundUsOf(bucket: number): number {
  if (bucket === Histogram.BUCKETS - 1) return Infinity;
  return bucket < 4 ? bucket + 1 : ((bucket & 3) + 5) << ((bucket >> 2) - 1);
}

/** A histogram for each verb, and for replies with a value from flash apart from the rest. */
export class LatencyHistograms {
  constructor(private readonly doubles: Float64Array) {}

  /** `weight` is how many requests this one stands for. */
  record(verb: Verb, isFromFlash: boolean, us: number, weight: number): void {
    const at = startOf(verb, isFromFlash);
    this.doubles[at + bucketOf(us)] += weight;
    this.doubles[at + Histogram.SUM_US] += us * weight;
  }

  of(verb: Verb, isFromFlash: boolean): Float64Array {
    const at = startOf(verb, isFromFlash);
    return this.doubles.subarray(at, at + Histogram.DOUBLES);
  }
}

function startOf(verb: Verb, isFromFlash: boolean): number {
  return (2 * verb + Number(isFromFlash)) * Histogram.DOUBLES;
}
