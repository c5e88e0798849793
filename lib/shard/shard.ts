import { Extent } from "../flash/external-allocator";
import { Outcome } from "../flash/transfer";
import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import type { Clock } from "../io/interfaces";
import { Counter, Gauge, type Stats } from "../base/stats";
import { type Value, ValueLimit } from "../memory/value";
import type { Item } from "../table/item";
import type { ColdListener, WholeRecord } from "../tiering/cold-owners";
import { Purpose } from "../tiering/value-reader";
import { BlockedKeys } from "./blocked-keys";
import { Command, Option } from "./command";
import { packCommand, unpackCommand } from "./command-packing";
import { Commands } from "./commands/commands";
import { HeldClients, type Hold } from "./held-clients";
import { Overdraft } from "./overdraft";
import { Grant, type Replies } from "./replies";
import { Report, Result } from "./result";
import { type ShardReader, ShardReaderPool } from "./shard-reader";
import type { Store } from "./store";
import { WriterWaits } from "./writer-waits";

const enum Admission {
  RAN,
  NEEDS_ROOM,
  THROTTLED,
}

const MAX_ORIGINS = 1024;
/** Writers wait while this much, or a sixteenth of RAM, is coming from flash to be changed. */
const INCOMING_MAX_BYTES = 4 * 2 ** 20;

/**
 * Runs commands on one slice of the keys, in an order that clients can rely on. Most end at once.
 * There are three ways to wait:
 *
 * - A get from flash takes its place in the key's order at once, and only its value comes later.
 * - A command that changes a value on flash blocks its key, and no other, until that is in RAM.
 *   So does any command whose key has the tag of a cold one, until that key is back in the table.
 * - A client is held, with all its later commands for this shard, while its reply has no room
 *   or the disk is behind its writes. A store that needs no flash does not get its client held.
 */
export class Shard implements ColdListener {
  private readonly commands: Commands;
  private readonly result = new Result();
  private readonly readers: ShardReaderPool;
  private readonly resumed = new Command();
  private readonly blocked: BlockedKeys;
  private readonly held: HeldClients;
  private readonly overdraft: Overdraft;
  private readonly waits: WriterWaits;
  /** While the commands run that waited for a cold record: that record, if it has come... */
  private arrived: WholeRecord | undefined = undefined;
  /** ...or its extent, if the disk has not answered. */
  private unansweredExtent: number = Extent.NONE;

  constructor(
    readonly store: Store,
    private readonly replies: Replies,
    heap: BlobHeap,
    pool: BufferPool,
    private readonly clock: Clock,
    private readonly stats: Stats,
  ) {
    this.commands = new Commands(store);
    this.blocked = new BlockedKeys(pool, heap, store.options.maxItemBytes);
    this.held = new HeldClients(pool, heap);
    this.overdraft = new Overdraft(store);
    this.waits = new WriterWaits(clock, stats);
    this.readers = new ShardReaderPool((reader, value) => this.onValue(reader, value));
  }

  /** True while a command that it was given has yet to take effect. */
  get hasWaitingCommands(): boolean {
    return this.held.count > 0 || this.blocked.count > 0;
  }

  /** True if one of them waits for the disk, rather than for its client to read. */
  get waitsForDisk(): boolean {
    return this.held.hasThrottled || this.blocked.count > 0;
  }

  /** True while a value is being read from flash. The end of such a read may move items. */
  get isReadingFlash(): boolean {
    return (this.store.tier?.log.pendingReadCount ?? 0) > 0;
  }

  /** The key has its hash. The command is borrowed for the call. */
  readonly execute = (command: Command): void => {
    const { held } = this;
    const queue = held.count === 0 ? undefined : held.find(clientOf(command));
    if (queue !== undefined) return queue.push(command);
    const admission = this.admit(command, held.hasThrottled, false);
    if (admission === Admission.RAN) return;
    const hold = held.begin(clientOf(command), command);
    if (admission === Admission.THROTTLED) held.throttle(hold, this.clock.nowMs);
  };

  /** Answers `askForRoom`, for a value of the size that was asked for. It may have changed since. */
  grant(origin: number, client: number, grant: Grant, valueBytes: number): void {
    const hold = this.held.find(client * MAX_ORIGINS + origin);
    if (hold !== undefined) this.resume(hold, grant, valueBytes);
  }

  /** A slice of background work, at the end of each turn. Returns how long the next can wait. */
  work(): number {
    const { store } = this;
    const { mode } = store;
    if (!mode.allowsBackgroundWork) return Infinity;
    if (this.patienceMs === 0) {
      store.tier?.stopWaiting();
      store.settle();
    }
    if (this.takesWrites) this.overdraft.clear();
    this.releaseThrottled();
    const reaperWaitMs = mode.allowsChanges ? store.reaper.work() : Infinity;
    const tierWaitMs = store.tier?.work(mode.allowsChanges) ?? Infinity;
    const keeperWaitMs = store.keeper.work();
    if (this.held.hasThrottled && this.takesWrites) return 0;
    return Math.min(reaperWaitMs, tierWaitMs, keeperWaitMs, this.waits.waitMs, this.patienceMs);
  }

  publishGauges(): void {
    const { gauges } = this.stats;
    const { records, tier, cold, itemCount } = this.store;
    gauges[Gauge.curr_items] = itemCount;
    gauges[Gauge.bytes] = records.arena.liveBytes + records.blobBytes;
    gauges[Gauge.hash_bytes] = records.table.sizeBytes;
    tier?.publishGauges(gauges);
    cold?.publishGauges(gauges);
  }

  /** The ticket is the low half of the hash of the key that is blocked. */
  onColdRead(hashLow: number, extent: number, outcome: Outcome, record?: WholeRecord): void {
    const isCollision = record !== undefined && record.key.hashLow !== hashLow;
    if (isCollision) this.stats.counters[Counter.tiered_cold_key_collisions]++;
    this.arrived = record;
    this.unansweredExtent = outcome === Outcome.UNANSWERED ? extent : Extent.NONE;
    this.unblock(hashLow);
    this.arrived = undefined;
    this.unansweredExtent = Extent.NONE;
    this.store.settle();
  }

  /** How much longer the writers who wait for the disk may be kept waiting. */
  private get patienceMs(): number {
    const { tier, keeper, mode } = this.store;
    if (!this.held.hasThrottled || tier === undefined) return Infinity;
    if (tier.isOverrun || !keeper.isCongested || !mode.allowsChanges) return Infinity;
    return this.held.timeLeftMs(tier.maxWriteWaitMs, this.clock.nowMs);
  }

  private get takesWrites(): boolean {
    const { store } = this;
    if (!store.mode.allowsChanges || store.keeper.isCongested) return false;
    const { incomingBytes } = this.blocked;
    return (
      incomingBytes === 0 || incomingBytes < Math.min(INCOMING_MAX_BYTES, store.ram.limitBytes / 16)
    );
  }

  private readonly admit = (
    command: Command,
    isBehindOthers: boolean,
    mayShare: boolean,
  ): Admission => {
    const { store } = this;
    if (!store.mode.allowsChanges && (command.isWrite || store.wouldChange(command.key))) {
      return Admission.THROTTLED;
    }
    const isPassing = command.storesValue && (isBehindOthers || !this.takesWrites);
    if (isPassing && !this.overdraft.admits(command)) return Admission.THROTTLED;
    const item = store.find(command.key, command.returnsValue);
    let valueBytes = 0;
    if (item !== undefined) {
      valueBytes = item.valueBytes;
    } else if (store.cold !== undefined) {
      // A cold value is smaller than its record, and that is all that is known of its size.
      valueBytes = store.cold.match(command.key, false)?.recordBytes ?? 0;
      if (valueBytes > 0 && store.keeper.isCongestedByKeys) return Admission.THROTTLED;
    }
    const blocked = this.blocked.find(command.key.hashLow);
    const maxBytes =
      blocked === undefined ? valueBytes : Math.max(valueBytes, blocked.valueMaxBytes);
    if (command.returnsValue && maxBytes > command.allowanceBytes) {
      const isShared =
        blocked === undefined &&
        item?.isResident === true &&
        maxBytes > ValueLimit.INLINE_MAX_BYTES;
      if (!(isShared && mayShare) && !this.replies.askForRoom(command, maxBytes, isShared)) {
        return Admission.NEEDS_ROOM;
      }
      if (!isShared) command.allowanceBytes = maxBytes;
    }
    if (blocked !== undefined || !this.run(command, item)) this.blocked.push(command, valueBytes);
    if (isPassing) this.overdraft.charge();
    return Admission.RAN;
  };

  /** Returns false if the command must run again, when the read that this started is done. */
  private readonly run = (command: Command, item: Item | undefined): boolean => {
    const { store, result } = this;
    if (item === undefined && this.readsColdRecord(command)) return false;
    const isOffloaded = item !== undefined && !item.isResident;
    if (isOffloaded && command.modifiesValue && !this.uploadAtOnce(command, item)) return false;
    this.commands.run(command, item, result);
    if (isOffloaded && result.has(Report.HAS_VALUE)) this.replyFromFlash(command, item);
    else this.replies.send(command, result, false);
    if (command.isWrite) store.settle();
    return true;
  };

  /** For a key that is not in the table. Returns true if it has started a read to see if it is cold. */
  private readsColdRecord(command: Command): boolean {
    const { cold, shedder, counters } = this.store;
    const entry = cold?.match(command.key, false);
    if (cold === undefined || entry === undefined) return false;
    if (entry.extent !== this.unansweredExtent) {
      counters[Counter.tiered_cold_key_reads]++;
      if (!command.returnsValue) shedder?.noteColdWrite(entry.recordBytes);
      cold.read(entry, this, command.key.hashLow);
      return true;
    }
    // After a miss, the value may come back. After a change, it would be stale if it did.
    if (command.isLookup) counters[Counter.tiered_unanswered_fetches]++;
    else cold.lose(entry, Counter.lost_read_error);
    return false;
  }

  /** Brings an offloaded value into RAM. Returns false if it has had to start a read for that. */
  private uploadAtOnce({ key }: Command, item: Item): boolean {
    const { arrived } = this;
    const { tier } = this.store;
    const isAtHand = arrived !== undefined && arrived.extent === item.extent;
    if (isAtHand) tier?.takeAtHand(item, key, arrived.value, Purpose.MODIFY);
    else tier?.read(item, this.readers.take(key, Purpose.MODIFY));
    return isAtHand;
  }

  /** Sends `result` with an offloaded item's value: now if that is at hand, or else once it is read. */
  private replyFromFlash(command: Command, item: Item): void {
    const { arrived, result } = this;
    const { tier } = this.store;
    if (arrived !== undefined && arrived.extent === item.extent) {
      const { value } = arrived;
      tier?.takeAtHand(item, command.key, value, Purpose.REPLY);
      result.value.setInline(value.block, value.at, value.sizeBytes);
      return this.replies.send(command, result, true);
    }
    const reader = this.readers.take(command.key, Purpose.REPLY);
    packCommand(command, reader.block, reader.commandAt);
    reader.result.copyFrom(result);
    tier?.read(item, reader);
  }

  private onValue(reader: ShardReader, value: Value | undefined): void {
    if (reader.purpose === Purpose.MODIFY) {
      this.unblock(reader.key.hashLow);
    } else {
      const { resumed } = this;
      const { result } = reader;
      unpackCommand(reader.block, reader.commandAt, resumed);
      if (value === undefined) this.commands.missAfterAll(resumed, result);
      else if (value.blob !== BlobAddress.NONE) result.value.setBlob(value.blob, value.sizeBytes);
      else result.value.setInline(value.block, value.at, value.sizeBytes);
      this.replies.send(resumed, result, true);
    }
    this.readers.give(reader);
    this.store.settle();
  }

  private unblock(hashLow: number): void {
    const { resumed } = this;
    const queue = this.blocked.find(hashLow);
    if (queue === undefined) return;
    while (!queue.isEmpty) {
      queue.peek(resumed);
      if (!this.run(resumed, this.store.find(resumed.key, resumed.returnsValue))) return;
      queue.shift(resumed);
    }
    this.blocked.remove(queue);
  }

  private resume(hold: Hold, grant: Grant, valueBytes: number): void {
    const { resumed } = this;
    for (let isFirst = true; !hold.isEmpty; isFirst = false) {
      hold.peek(resumed);
      if (isFirst && grant === Grant.OWN) {
        resumed.allowanceBytes = Math.max(resumed.allowanceBytes, valueBytes);
      }
      if (grant === Grant.GONE) resumed.options &= ~Option.RETURN_VALUE;
      const admission = this.admit(resumed, false, isFirst && grant === Grant.SHARED);
      if (admission === Admission.THROTTLED) this.held.throttle(hold, this.clock.nowMs);
      if (admission !== Admission.RAN) return;
      this.held.shift(hold, resumed);
    }
  }

  private releaseThrottled(): void {
    const { held } = this;
    // One that is throttled again goes to the back, and by then the loop has ended.
    while (held.hasThrottled && this.takesWrites) {
      const hold = held.nextThrottled();
      if (hold !== undefined) this.resume(hold, Grant.OWN, 0);
    }
    this.waits.note(held.hasThrottled);
  }
}

function clientOf(command: Command): number {
  return command.client * MAX_ORIGINS + command.origin;
}
