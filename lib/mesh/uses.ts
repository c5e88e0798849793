/**
 * Tells a shard of the gets that other workers have answered for it, so that eviction, idle times
 * and the fetched mark count them. Nobody waits for this, so it goes in a ring of its own, which
 * wakes its reader only when it is filling up.
 */

import { bug } from "../base/bug";
import type { Block } from "../io/block";
import { Ref } from "../table/item";
import { Key } from "../table/key";
import { type Lookahead, LookaheadLimit } from "../table/lookahead";
import { Rings } from "./mesh";
import { type Ring, RingLayout } from "./ring";

/** A batch is the Unix time of its gets, as a u32, and then a Use for each. */
const enum Batch {
  SECONDS = 0,
  USES = 4,
  /** A batch is begun only while this much of the ring is free, so that it is sure to fit. */
  MARGIN_BYTES = Rings.USES_BYTES >> 1,
  WAKING_BYTES = Rings.USES_BYTES >> 3,
}

/** All i32. */
const enum Use {
  HASH_HIGH = 0,
  HASH_LOW = 4,
  /** The record's ref, which is NONE for a miss, with SECURE_BIT if its standing needs no change. */
  PLACE = 8,
  CAS_LOW = 12,
  SIZE_BYTES = 16,
  SECURE_BIT = 1 << 31,
}

/** The largest batch of which every worker can have begun one, and all still fit the margin. */
export function useBatchBytes(threads: number): number {
  const bytes = Math.min(4096, Batch.MARGIN_BYTES / threads) & -RingLayout.LINE_BYTES;
  return bytes - RingLayout.BODY;
}

/** Gathers the uses of one other shard's keys, in a range of a block that is its own. */
export class UseWriter {
  /** True once the ring was seen to be filling up. Whoever wakes its reader clears this. */
  isRingFilling = false;
  private end: number;

  constructor(
    private readonly ring: Ring,
    private readonly block: Block,
    private readonly start: number,
    private readonly maxBytes: number,
  ) {
    this.end = start;
  }

  /** Returns false if the shard is too far behind to be told. It must then answer the get itself. */
  add(key: Key, ref: number, casLow: number, isSecure: boolean, nowSeconds: number): boolean {
    const { view } = this.block;
    if (this.end + Use.SIZE_BYTES > this.start + this.maxBytes) this.deliver();
    if (this.end === this.start) {
      const { usedBytes } = this.ring;
      if (usedBytes > Batch.WAKING_BYTES) this.isRingFilling = true;
      if (usedBytes > Rings.USES_BYTES - Batch.MARGIN_BYTES) return false;
      view.setUint32(this.start + Batch.SECONDS, nowSeconds, true);
      this.end += Batch.USES;
    }
    const at = this.end;
    view.setInt32(at + Use.HASH_HIGH, key.hashHigh, true);
    view.setInt32(at + Use.HASH_LOW, key.hashLow, true);
    view.setInt32(at + Use.PLACE, isSecure ? ref | Use.SECURE_BIT : ref, true);
    view.setInt32(at + Use.CAS_LOW, casLow, true);
    this.end = at + Use.SIZE_BYTES;
    return true;
  }

  /** Must come before the replies to those gets are sent, and before the turn ends. */
  deliver(): void {
    const { start, end } = this;
    if (end === start) return;
    if (!this.ring.append(this.block, start, end - start)) bug("a batch of uses found no room");
    this.end = start;
  }
}

export interface UseListener {
  /** The key has only its hash. */
  onUse(key: Key, ref: number, casLow: number, isSecure: boolean, atSeconds: number): void;
}

export class UseReader {
  private readonly key = new Key();

  constructor(
    private readonly ring: Ring,
    private readonly lookahead: Lookahead,
    private readonly listener: UseListener,
  ) {}

  /** Takes the batches that are complete, but no more than a ring's worth, however fast they come. */
  read(): void {
    let leftBytes: number = Rings.USES_BYTES;
    while (leftBytes > 0 && !this.ring.seemsEmpty) leftBytes -= this.readBatch();
  }

  /**
   * Takes every use that has been delivered. A batch that is still being copied in may stand before
   * some, and is waited for: that takes a moment, or as long as its writer is without a core.
   */
  readAll(): void {
    for (let leftBytes = this.ring.usedBytes; leftBytes > 0;) leftBytes -= this.readBatch();
  }

  private readBatch(): number {
    const { ring } = this;
    const bodyBytes = ring.nextBytes;
    if (bodyBytes === 0) return 0;
    const { nextAt } = ring;
    const atSeconds = ring.block.view.getUint32(nextAt + Batch.SECONDS, true);
    const stepBytes = LookaheadLimit.KEYS * Use.SIZE_BYTES;
    const end = nextAt + bodyBytes;
    for (let at = nextAt + Batch.USES; at < end; at += stepBytes) {
      this.readUses(at, Math.min(end, at + stepBytes), atSeconds);
    }
    return ring.release(bodyBytes);
  }

  private readUses(start: number, end: number, atSeconds: number): void {
    const { key, lookahead } = this;
    const { view } = this.ring.block;
    for (let at = start; at < end; at += Use.SIZE_BYTES) {
      const place = view.getInt32(at + Use.PLACE, true);
      if (place & Use.SECURE_BIT) {
        lookahead.addRecord(place & ~Use.SECURE_BIT);
      } else if (place !== Ref.NONE) {
        lookahead.add(
          view.getInt32(at + Use.HASH_HIGH, true),
          view.getInt32(at + Use.HASH_LOW, true),
        );
      }
    }
    lookahead.fetch();
    for (let at = start; at < end; at += Use.SIZE_BYTES) {
      key.hashHigh = view.getInt32(at + Use.HASH_HIGH, true);
      key.hashLow = view.getInt32(at + Use.HASH_LOW, true);
      const casLow = view.getInt32(at + Use.CAS_LOW, true);
      const place = view.getInt32(at + Use.PLACE, true);
      const isSecure = (place & Use.SECURE_BIT) !== 0;
      this.listener.onUse(key, place & ~Use.SECURE_BIT, casLow, isSecure, atSeconds);
    }
  }
}
