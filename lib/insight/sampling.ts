import type { Clock } from "../io/interfaces";
import { type Command, Op } from "../shard/command";
import { Report, type Result, Status } from "../shard/result";
import type { Item } from "../table/item";
import type { Key } from "../table/key";
import { Findings } from "./findings";
import { KeySample, Ticket, ticketOf } from "./key-sample";
import type { PrefixRule } from "./prefix-table";
import { Dice } from "./traffic/dice";
import { HotKeys } from "./traffic/hot-keys";
import { type Verb, verbOf } from "./traffic/latency";
import { PrefixTraffic } from "./traffic/prefix-traffic";

export interface FineClock extends Clock {
  /** The time at this moment, rather than at the start of the turn. It costs a call of the addon. */
  readMs(): number;
}

/** An object rather than a number, since V8 allocates for a double that it passes. */
export interface Arrival {
  /** The turn in which the request's last byte was received. */
  readonly arrivedAtMs: number;
}

/** Hears of every command on a sampled key, once it has taken effect. */
export interface KeyFollower {
  follow(command: Command, result: Result, isFromFlash: boolean): void;
  /** The same for a get that another thread has answered. The key has only its hash. */
  followLate(key: Key, item: Item | undefined): void;
}

/**
 * A reply that has waited so long is always timed, and the turn's clock is fine enough for it. Deep
 * pipelines on a busy server wait a few milliseconds as a rule, and are not to pay for that.
 */
const SLOW_MS = 10;

/**
 * What a worker learns from its requests. A request that is not sampled costs a compare or two.
 */
export class Sampling {
  readonly keys: KeySample;
  readonly findings: Findings;
  readonly hotKeys: HotKeys;
  readonly prefixes: PrefixTraffic;
  /** To be set once there is a shard. */
  follower: KeyFollower | undefined = undefined;
  private readonly dice = new Dice();
  /** This worker's own among the limits of `keys`. */
  private ownLimit = 0;

  constructor(
    shared: SharedArrayBuffer,
    private readonly worker: number,
    private readonly clock: FineClock,
    readonly prefixRule: PrefixRule,
  ) {
    this.keys = new KeySample(shared);
    this.findings = new Findings(shared, worker);
    this.hotKeys = new HotKeys(clock.nowMs);
    this.prefixes = new PrefixTraffic(prefixRule, clock.nowMs);
  }

  /** From now on the follower hears of the keys whose tickets are below this. */
  setLimit(limit: number): void {
    this.ownLimit = limit | 0;
    this.keys.setLimit(this.worker, limit);
  }

  beginTurn(): void {
    this.dice.beginTurn(this.clock.nowMs);
  }

  /**
   * For each command that this worker's own shard has run, on the thread that encodes its reply. If
   * it returns true, `onRun` must follow. It is tiny because V8 inlines only so much into a
   * caller, and whatever else the request needs would be left out for it.
   */
  picks(key: Key): boolean {
    return --this.dice.countdown === 0 || key.hashHigh >>> Ticket.SHIFT < this.ownLimit;
  }

  /** `arrival` is given if the reply has not had to wait for a place. */
  onRun(command: Command, result: Result, isFromFlash: boolean, arrival?: Arrival): void {
    if (ticketOf(command.key.hashHigh) < this.ownLimit)
      this.follower?.follow(command, result, isFromFlash);
    if (this.dice.countdown === 0) this.sampleReply(command, result, arrival);
  }

  /** For each get of this worker's own shard that another has answered, and told it of. */
  readonly onLateGet = (key: Key, item: Item | undefined): void => {
    if (ticketOf(key.hashHigh) < this.ownLimit) this.follower?.followLate(key, item);
  };

  /** For each get of another shard's key that this worker has answered. */
  onDirectGet(command: Command, result: Result, arrival: Arrival): void {
    if (--this.dice.countdown === 0) this.sampleReply(command, result, arrival);
  }

  /** For each reply that has waited, on its connection's thread. */
  readonly onPlaceFilled = (place: Arrival & { verb: Verb }, isFromFlash: boolean): void => {
    const waitedMs = this.clock.nowMs - place.arrivedAtMs;
    if (waitedMs >= SLOW_MS) {
      this.findings.latencies.record(place.verb, isFromFlash, 1000 * waitedMs, 1);
    } else if (--this.dice.countdown === 0) {
      this.time(place.verb, isFromFlash, place, this.dice.take());
    }
  };

  private sampleReply(command: Command, result: Result, arrival: Arrival | undefined): void {
    const weight = this.dice.take();
    if (arrival !== undefined) this.time(verbOf(command), false, arrival, weight);
    // `me` is no use of a key, and an import sends one for each.
    if (command.op === Op.INSPECT) return;
    const { key } = command;
    const { nowMs } = this.clock;
    const isGet = command.op === Op.GET;
    this.hotKeys.add(key, isGet, valueBytesOf(command, result), weight, nowMs);
    this.prefixes.add(key, isGet, result.status === Status.OK, weight, nowMs);
  }

  private time(verb: Verb, isFromFlash: boolean, arrival: Arrival, weight: number): void {
    const us = 1000 * (this.clock.readMs() - arrival.arrivedAtMs);
    this.findings.latencies.record(verb, isFromFlash, us, weight);
  }
}

/** The size of the item's value, or -1 if the reply does not show it. */
function valueBytesOf(command: Command, result: Result): number {
  if (result.has(Report.HAS_VALUE)) return result.value.sizeBytes;
  return command.carriesValue && result.status === Status.OK ? result.valueBytes : -1;
}
