/** Checks of a shard's own books, made between turns. */
import assert from "node:assert/strict";
import { Counter, Gauge } from "../../../dist/base/stats.js";
import { Value } from "../../../dist/memory/value.js";
import { segmentOfSlot } from "../../../dist/table/dash-table.js";
import { Item, Mark, Ref } from "../../../dist/table/item.js";
import { Key } from "../../../dist/table/key.js";
import { State, isOnFlash, stateOf } from "../../../dist/tiering/entry-state.js";
import { flashRecordBytes } from "../../../dist/tiering/flash-record.js";
import { RegionState } from "../../../dist/tiering/regions.js";
import { holds } from "./replies.mjs";

const MIB = 2 ** 20;

function forEachItem({ store }, visit) {
  const { table } = store.records;
  const item = new Item();
  for (let segment = 0; segment < table.directory.segmentCount; segment++) {
    table.forEachInSegment(segment, item, visit);
  }
}

/** Items may pass the limit only by what is being moved on flash, and by a value or two. */
export function auditMemory({ store, config, budget, heap, pool }, clientBytes) {
  const { records, keeper } = store;
  const { regionBytes, runBytes } = config.geometry;
  const overBytes = keeper.usedBytes + records.oversizedBytes - budget.totalBytes;
  if (overBytes > 4 * regionBytes + 3 * config.maxItemBytes) {
    assert.fail(`items are ${overBytes} B over the memory limit`);
  }
  const transitBytes = heap.totalBytes - records.blobBytes - (pool.totalBytes - pool.lentBytes);
  if (transitBytes > 4 * clientBytes + config.writeDepth * runBytes + 12 * MIB) {
    assert.fail(`${transitBytes} B are in transit`);
  }
}

/** The table holds just what the model does, and the tier's figures agree with the table. */
export function auditItems(rig) {
  const { store, model } = rig;
  const key = new Key();
  const value = new Value();
  let count = 0;
  let liveCount = 0;
  forEachItem(rig, (item) => {
    count++;
    if (store.reaper.isFlushed(segmentOfSlot(item.slot))) return;
    if (item.isExpired(store.nowSeconds)) return;
    liveCount++;
    item.readKey(key);
    const entry = model.find(key.toString());
    if (entry?.cas !== item.casLow) assert.fail(`${key} is in the table but not in the model`);
    if (!item.isResident) return;
    item.readValue(value);
    if (!holds(value, entry.value)) assert.fail(`${key} has wrong bytes in RAM`);
  });
  assert.equal(store.records.count, count, "the count of items");
  assert.equal(liveCount, model.live().length, "live items, against the model's");
  if (store.tier === undefined) return;
  auditLists(rig);
  auditExtents(rig);
  if (rig.disk.faultCount > 0) return;
  assert.equal(rig.counters[Counter.tiered_checksum_errors], 0, "damage on a sound disk");
  assert.deepEqual(rig.logLines, [], "complaints about a sound disk");
}

function auditLists(rig) {
  const { records, tier } = rig.store;
  const item = new Item();
  const belongs = {
    queued: () => stateOf(item) === State.RAM && !item.has(Mark.KEPT),
    kept: () => stateOf(item) === State.RAM && item.has(Mark.KEPT),
    cooled: () => stateOf(item) === State.COOLED,
    warm: () => stateOf(item) === State.WARM,
  };
  let unlisted = 0 - tier.residents.stashingCount;
  forEachItem(rig, (each) => (unlisted += each.isTiered && each.isResident ? 1 : 0));
  for (const name of Object.keys(belongs)) {
    const list = tier.residents[name];
    const found = { count: 0, costBytes: 0 };
    for (let ref = list.oldest; ref !== Ref.NONE; ref = item.newer) {
      records.arena.load(ref, item);
      assert(belongs[name]() && ++found.count <= list.count, "an item is in the wrong list");
      found.costBytes += records.residentCost(item);
    }
    assert.deepEqual({ count: list.count, costBytes: list.costBytes }, found, `the ${name} list`);
    unlisted -= list.count;
  }
  assert.equal(unlisted, 0, "values in RAM that are in no list");
}

function auditExtents(rig) {
  const { allocator, writer } = rig.store.tier;
  const { regions } = allocator;
  const pieces = [];
  const entries = { count: 0, bytes: 0 };
  forEachItem(rig, (item) => {
    if (!item.isTiered || stateOf(item) === State.RAM) return;
    if (isOnFlash(item)) entries.count++;
    if (isOnFlash(item)) entries.bytes += item.valueBytes;
    let leftBytes = flashRecordBytes(item.keyBytes, item.valueBytes);
    for (let at = item.extent; leftBytes > 0; at = allocator.follow(at, allocator.roomAt(at))) {
      pieces.push({ at, bytes: Math.min(leftBytes, allocator.roomAt(at)) });
      leftBytes -= allocator.roomAt(at);
    }
  });
  const ownedBytes = new Array(regions.count).fill(0);
  let end = 0;
  for (const { at, bytes } of pieces.sort((a, b) => a.at - b.at)) {
    assert(at >= end, "two extents overlap");
    end = at + bytes;
    ownedBytes[allocator.regionOf(at)] += bytes;
  }
  // A cancelled stash is nobody's, and stays live until its write ends.
  const hasWrites = !writer.isIdle;
  for (const [region, bytes] of ownedBytes.entries()) {
    const strayBytes = regions.liveBytes[region] - bytes - regions.deferredBytes[region];
    if (hasWrites ? strayBytes < 0 : strayBytes !== 0) {
      assert.fail(`region ${region} counts ${strayBytes} live bytes more than it has`);
    }
    assert(bytes === 0 || regions.state[region] !== RegionState.FREE, "a free region is in use");
  }
  rig.shard.publishGauges();
  const { gauges } = rig.stats;
  const published = {
    count: gauges[Gauge.tiered_entries],
    bytes: gauges[Gauge.tiered_entries_bytes],
  };
  assert.deepEqual(published, entries, "the entries on flash");
}

/** With nothing left to wait for, nothing is half done and nothing dead is held. */
export function auditRest(rig) {
  const { store, model } = rig;
  auditItems(rig);
  assert.equal(store.records.count, model.live().length, "items at rest, dead ones included");
  if (rig.wakeAtMs < Math.min(model.nextExpirySeconds(), model.flushAtSeconds) * 1000) {
    assert.fail(`an idle shard asks for a turn in ${rig.wakeAtMs - rig.clock.nowMs} ms`);
  }
  const { tier } = store;
  if (tier === undefined) return;
  assert.equal(tier.reads.count, 0, "reads pending at rest");
  assert(tier.writer.isIdle, "a write is unfinished at rest");
  assert(!tier.reclaimer.isBusy, "a region is half emptied at rest");
  assert(!tier.canWrite || tier.leavingCount === 0, "values wait for a disk that is at rest");
}

/** Once every key has gone and the shard is at rest. */
export function auditEmpty(rig) {
  const { store, heap, pool, stats } = rig;
  const { records, tier } = store;
  rig.shard.publishGauges();
  const mayRemain = [
    "hash_bytes",
    "tiered_capacity_bytes",
    "tiered_regions_free",
    "tiered_files_down",
  ];
  const left = {
    lentBufferBytes: pool.lentBytes,
    blobBytes: heap.totalBytes - pool.totalBytes,
    oversizedBytes: records.oversizedBytes,
    splitSegments: records.table.directory.segmentCount - 1,
  };
  for (const [gauge, amount] of stats.gauges.entries()) {
    if (!mayRemain.includes(Gauge[gauge])) left[Gauge[gauge]] = amount;
  }
  if (tier !== undefined) {
    const { allocator, residents } = tier;
    left.sheddableBytes = residents.leavingBytes + residents.kept.costBytes;
    left.flashLiveBytes = allocator.liveBytes;
    left.drainingRegions = allocator.drainingCount;
    left.quarantinedRegions = allocator.quarantinedCount;
    left.incomingBytes = rig.shard.blocked.incomingBytes;
    left.sparseRegions = allocator.sparse.length;
    left.unlistedRegions = allocator.files.reduce(
      (n, f) => n - f.free.count,
      allocator.regions.count,
    );
    for (const field of [
      "liveBytes",
      "deferredBytes",
      "outsideBytes",
      "spanBytes",
      "holds",
      "strayWrites",
      "sparseAt",
    ]) {
      left[`regions with ${field}`] = allocator.regions[field].filter((n) => n !== 0).length;
    }
  }
  const leaks = Object.entries(left).filter(([, amount]) => amount !== 0);
  if (leaks.length > 0) assert.fail(`left in an empty shard: ${leaks.join("; ")}`);
}
