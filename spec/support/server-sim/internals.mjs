/** All that the checks know of the inside of a server. No other file reads a worker's books. */
import assert from "node:assert/strict";
import { Gauge } from "../../../dist/base/stats.js";
import { mapBlock } from "../../../dist/io/block.js";
import { BlobAddress } from "../../../dist/memory/blobs.js";
import { LedgerLimit } from "../../../dist/memory/ledger.js";
import { CLIENTS_BYTES, Row, TRANSIT_ALLOWANCE_BYTES } from "../../../dist/memory/shares.js";
import { ValueLimit } from "../../../dist/memory/value.js";
import { Key } from "../../../dist/table/key.js";
import { KeyHasher, shardOf } from "../../../dist/table/key-hasher.js";
import { KIB, MIB } from "../sim/config.mjs";
import { atMost, figure } from "../sim/figures.mjs";

/** What the receives of one turn can bring before anybody has reserved for it. */
const UNASKED_MAX_BYTES = 4 * MIB;
/** The buffers of a flash tier's own writes and scans. */
const FLASH_BUFFERS_BYTES = 4 * MIB;
/** What is promised beside -m, less what Node takes: 80 less 51 MiB, and 32 less 11. */
const FIRST_THREAD_BYTES = 29 * MIB;
const THREAD_BYTES = 21 * MIB;
/** An item's header and slot, and what its size class rounds up. */
const ITEM_OVERHEAD_BYTES = 80;
const ROUNDING = 1.07;
/** The table's first segment, and slabs that are partly used. */
const SHARD_OVERHEAD_BYTES = 256 * KIB;

const nameBlock = mapBlock(256);
const key = new Key();

export class Internals {
  constructor(server, onEviction) {
    this.server = server;
    this.workers = server.workers;
    this.hasher = new KeyHasher(...server.hashSeed);
    const ignore = () => {};
    for (const [index, { shard }] of this.workers.entries()) {
      shard.store.observer = {
        ...{ onLookup: ignore, onFoundDead: ignore, onStore: ignore, onDelete: ignore },
        onEviction: (lost) => onEviction(lost.toString(), index),
      };
    }
  }

  shardOf(name) {
    key.set(nameBlock, 0, nameBlock.bytes.latin1Write(name));
    this.hasher.hash(key);
    return shardOf(key, this.workers.length);
  }

  /** No less than an item takes, in RAM or on flash. */
  costOf(name, valueBytes) {
    const isBlob = valueBytes > ValueLimit.INLINE_MAX_BYTES;
    const recordBytes = ITEM_OVERHEAD_BYTES + name.length + (isBlob ? 0 : valueBytes);
    return ROUNDING * recordBytes + (isBlob ? this.server.heap.capacityFor(valueBytes) : 0);
  }

  /**
   * What each shard must be able to keep. With flash, a sixteenth of RAM is for values to pass
   * through, and a log is full at half of its file, less five regions.
   */
  get capacityBytes() {
    const { config, fileBytes } = this.server;
    const ramBytes = config.memoryBytes / config.threads - SHARD_OVERHEAD_BYTES;
    if (fileBytes === 0) return 0.97 * ramBytes;
    return Math.max(0.9 * ramBytes, 0.45 * (fileBytes - 5 * MIB));
  }

  /** What a shard's items take now, by its own count. */
  storedBytes(shard) {
    const { ram, records, tier } = this.workers[shard].shard.store;
    const flashBytes = tier === undefined ? 0 : tier.log.allocator.liveBytes;
    return figure(ram.usedBytes + records.oversizedBytes + flashBytes, "what a shard stores");
  }

  /**
   * The large values that replies share with items, or did until those were replaced or evicted.
   * They keep their place in -m, which is a stated limit of rule 1.
   */
  get pinnedBytes() {
    const { heap } = this.server;
    const sizeByBlob = new Map();
    for (const { connections } of this.workers) {
      for (const { queue } of connections.byClient.values()) {
        for (let piece = queue.first; piece !== undefined; piece = piece.next) {
          const isShared = piece.blob !== BlobAddress.NONE && piece.chargedBytes === 0;
          if (isShared) sizeByBlob.set(piece.blob, heap.capacityFor(piece.end));
        }
      }
    }
    return [...sizeByBlob.values()].reduce((sum, bytes) => sum + bytes, 0);
  }

  /** True if somebody waits for memory, a ledger is in debt, or values in transit take from -m. */
  get isShort() {
    const allowanceBytes = this.workers.length * TRANSIT_ALLOWANCE_BYTES;
    return this.workers.some(
      ({ ledger, shares }) =>
        ledger.waiterCount > 0 || ledger.freeBytes < 0 || shares.transitBytes > allowanceBytes,
    );
  }

  /** After each turn: the ledger keeps to its limit, and real memory to what the ledger allows. */
  auditMemory() {
    const { config, heap } = this.server;
    let unexplainedBytes = 0;
    let poolBytes = 0;
    /** Items, and large values in transit. */
    let valueBytes = heap.totalBytes;
    for (const worker of this.workers) {
      const { ram, records } = worker.shard.store;
      atMost(-worker.ledger.freeBytes, UNASKED_MAX_BYTES, "a ledger's debt");
      unexplainedBytes += unchargedBytes(worker) - (config.flash ? FLASH_BUFFERS_BYTES : 0);
      poolBytes += worker.pool.totalBytes;
      valueBytes += ram.usedBytes + records.oversizedBytes - records.blobBytes;
      valueBytes -= rowOf(worker, Row.UNARRIVED_BYTES);
    }
    atMost(unexplainedBytes, MIB * config.threads, "buffers that no account explains");
    const transitBytes = config.threads * TRANSIT_ALLOWANCE_BYTES + 2 * config.maxItemBytes;
    const besideBytes = Math.min(
      transitBytes,
      FIRST_THREAD_BYTES + (config.threads - 1) * THREAD_BYTES - poolBytes,
    );
    const overBytes = figure(valueBytes - config.memoryBytes - besideBytes, "the memory in use");
    // Items make way for pinned values, but those can come to more than the items have to give.
    if (overBytes > 0)
      atMost(
        overBytes,
        Math.max(0, this.pinnedBytes - config.memoryBytes / 2),
        "bytes over the bound",
      );
  }

  /** With no client left, all memory that is held is the items'. */
  auditRest() {
    const left = { blobBytes: this.server.heap.totalBytes };
    for (const [index, worker] of this.workers.entries()) {
      const { ledger, pool, shard, connections, headcount } = worker;
      left.blobBytes -= shard.store.records.blobBytes;
      left[`worker ${index}`] = {
        connections: connections.byClient.size,
        headcount: headcount.current,
        ledgerBytes: CLIENTS_BYTES - ledger.freeBytes,
        waiters: ledger.waiterCount,
        borrowedBytes: rowOf(worker, Row.BORROWED_BYTES),
        unarrivedBytes: rowOf(worker, Row.UNARRIVED_BYTES),
        lentBufferBytes: pool.lentBytes,
        waitingCommands: Number(shard.hasWaitingCommands),
      };
    }
    assertAllZero(left, "left at rest");
  }

  /** Once every key has been deleted. */
  auditEmpty() {
    for (const { stats } of this.workers) {
      const names = ["curr_items", "bytes", "tiered_entries", "tiered_entries_bytes"];
      for (const name of names) assertAllZero(stats.gauges[Gauge[name]], `${name} when empty`);
    }
  }

  describe() {
    return this.workers.map(({ ledger, pool, shard, shares, connections }, index) => {
      const { ram } = shard.store;
      const seniors = ledger.seniors.map((senior) => senior?.heldBytes ?? "none").join(" and ");
      return (
        `Worker ${index}: ${connections.byClient.size} connections, ${ledger.waiterCount} waiters, ` +
        `${ledger.freeBytes} B free, seniors hold ${seniors}, ${pool.lentBytes} B of buffers; ` +
        `items take ${Math.round(ram.usedBytes)} of ${Math.round(ram.limitBytes)} B; ` +
        `${shares.transitBytes} B in transit, ${Math.round(shares.lendableBytes)} B to lend`
      );
    });
  }
}

const rowOf = ({ shares }, field) => shares.rows[shares.row + field];

/** A worker's lent buffers, less all that its accounts hold. Commands travel, so only a sum tells. */
function unchargedBytes({ pool, ledger, connections, router }) {
  let bytes = pool.lentBytes - (CLIENTS_BYTES - ledger.freeBytes);
  bytes -= 2 * LedgerLimit.EXEMPT_BYTES * connections.byClient.size;
  for (const senior of ledger.seniors) if (senior !== undefined) bytes -= senior.heldBytes;
  // Commands that wait for room in a ring are charged, but not what their one buffer rounds up.
  for (const { outbox } of router.post.peers) {
    const { block, sizeBytes } = outbox.queue;
    if (sizeBytes > 0) bytes -= block.sizeBytes - sizeBytes;
  }
  return bytes;
}

function assertAllZero(figures, name) {
  if (typeof figures !== "object") assert.equal(figure(figures, name), 0, `${name}: ${figures}`);
  else
    for (const [part, amount] of Object.entries(figures)) assertAllZero(amount, `${name}, ${part}`);
}
