import { assert } from "../base/assert";
import { bug } from "../base/bug";
import type { RecordTraits } from "../flash/flash-record";
import { segmentOfSlot } from "../table/dash-table";
import { Expiry, type Item, Mark } from "../table/item";
import type { Records } from "../table/records";
import type { Entries } from "../tiering/entries";
import { Trigger, isOnFlash } from "../tiering/entry-state";
import type { Witness } from "../tiering/witness";

export interface CasOptions {
  shardIndex: number;
  shardCount: number;
  /** If false, every token is 0. */
  cas: boolean;
}

/**
 * The one way to change what a client can see of an item that is in the table: its token, marks and
 * expiry, its value by replacing it, and whether it is there at all. Each method lets a running
 * snapshot save the item first, or the file would have a state from after its moment, and
 * turns away the other threads that may be reading it.
 */
export class ItemEditor {
  /** Every CAS token that this shard has made is at most this. */
  lastCas: number;
  witness: Witness | undefined = undefined;

  constructor(
    private readonly options: CasOptions,
    private readonly records: Records,
    private readonly entries: Entries | undefined,
    /** Hears that an item of a segment will expire, so that it is freed unasked. */
    private readonly expectExpiry: (segment: number, expiresAt: number) => void,
  ) {
    this.lastCas = options.shardIndex + 1 - options.shardCount;
  }

  /** Makes every later token higher than this one. */
  passCas(cas: number): void {
    const { shardIndex, shardCount } = this.options;
    this.lastCas = Math.ceil(cas / shardCount) * shardCount + shardIndex + 1;
  }

  /**
   * Gives a new record its token, its expiry and its time of use. It must have just got its slot,
   * which is when a snapshot saved its bucket.
   */
  readonly stamp = (item: Item, nowSeconds: number, expiresAt: number): void => {
    item.setAccessedAt(nowSeconds);
    this.writeExpiry(item, expiresAt);
    this.writeNextCas(item);
  };

  /** `expiresAt` is in Unix seconds, or an Expiry. */
  setExpiry(item: Item, expiresAt: number): void {
    this.beforeChange(item);
    const isNew = expiresAt !== item.expiresAt;
    this.writeExpiry(item, expiresAt);
    if (isNew) this.afterAmendment(item);
  }

  /** Gives the item a token that no other has had. */
  renewCas(item: Item): void {
    this.beforeChange(item);
    this.writeNextCas(item);
    this.afterAmendment(item);
  }

  setCas(item: Item, high: number, low: number): void {
    this.beforeChange(item);
    item.setCas(high, low);
    this.afterAmendment(item);
  }

  changeMarks(item: Item, added: number, removed: number = Mark.NONE): void {
    assert(((added | removed) & Mark.TIER_MASK) === 0, "the tier's marks changed without a move");
    this.beforeChange(item);
    const marks = (item.marks | added) & ~removed;
    if (marks === item.marks) return;
    item.marks = marks;
    this.afterAmendment(item);
  }

  /** Gives a stub that has just got its slot back what its record on flash says of it. */
  describeAsRecorded(item: Item, traits: RecordTraits, marks: number, accessedAt: number): void {
    item.marks |= marks;
    item.setAccessedAt(accessedAt);
    if (this.options.cas) item.setCas(traits.casHigh, traits.casLow);
    this.writeExpiry(item, traits.expiresAt);
  }

  /** For a stub from a saved state, whose record on flash says just what it has been given. */
  markClean(item: Item): void {
    item.marks &= ~Mark.DIRTY;
  }

  /**
   * The one change that a snapshot is not told of, because a read must never wait for its file. So
   * a snapshot may show an item as fetched, or as used, a little after its moment.
   */
  noteUse(item: Item, atSeconds: number, mark: Mark.FETCHED | Mark.NONE): void {
    item.marks |= mark;
    item.setAccessedAt(atSeconds);
  }

  /** Gives a new record the slot and the standing of `old`, which is freed. */
  readonly replace = (old: Item, item: Item): void => {
    this.records.beforeChange(old);
    item.slot = old.slot;
    item.rank = old.rank;
    this.records.table.buckets.repoint(old.slot, old.ref, item.ref);
    this.free(old);
  };

  /** It costs no I/O, wherever the value is. */
  remove(item: Item): void {
    this.beforeChange(item);
    this.records.table.buckets.remove(item.slot);
    this.free(item);
  }

  /** Removes a stub whose item lives on in the cold index. */
  demote(item: Item): void {
    this.beforeChange(item);
    this.records.table.buckets.remove(item.slot);
    this.entries?.move(item, Trigger.DEMOTE);
    this.records.free(item);
  }

  private beforeChange(item: Item): void {
    const { records } = this;
    // An Item is a window, and one that has outlived a change of the table would corrupt another.
    if (records.table.buckets.refs[item.slot] !== item.ref) bug("a slot has another item's ref");
    records.exposed.beginChange(segmentOfSlot(item.slot));
    records.beforeChange(item);
  }

  /** Any record that the item has on flash now says something else. */
  private afterAmendment(item: Item): void {
    item.marks |= Mark.DIRTY;
    if (isOnFlash(item)) this.witness?.onAmended(item);
  }

  private writeExpiry(item: Item, expiresAt: number): void {
    item.expiresAt = expiresAt;
    if (expiresAt !== Expiry.NEVER) this.expectExpiry(segmentOfSlot(item.slot), expiresAt);
  }

  private writeNextCas(item: Item): void {
    if (!this.options.cas) return item.setCas(0, 0);
    // The shards take turns through the integers, so they need no shared counter.
    const cas = (this.lastCas += this.options.shardCount);
    this.witness?.onCasMade(cas);
    item.setCas(Math.floor(cas / 2 ** 32), cas | 0);
  }

  private readonly free = (item: Item): void => {
    if (item.isTiered) this.entries?.move(item, Trigger.REMOVE);
    this.records.free(item);
  };
}
