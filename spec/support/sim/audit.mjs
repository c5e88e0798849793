/** Checks of a shard's own books, made between turns. */
import assert from "node:assert/strict";
import { Counter, Gauge } from "../../../dist/base/stats.js";
import { Value } from "../../../dist/memory/value.js";
import { segmentOfSlot } from "../../../dist/table/dash-table.js";
import { Item, Ref } from "../../../dist/table/item.js";
import { Key } from "../../../dist/table/key.js";
import { State, isOnFlash, stateOf } from "../../../dist/tiering/entry-state.js";
import { FlashRecord } from "../../../dist/flash/flash-record.js";
import { RegionState } from "../../../dist/flash/regions.js";
import { atMost, fact, figure } from "./figures.mjs";
import { holds } from "./replies.mjs";

const MIB = 2 ** 20;

function forEachItem({ store }, visit) {
  const { table } = store.records;
  const item = new Item();
  for (let segment = 0; segment < table.directory.segmentCount; segment++) {
    table.forEachInSegment(segment, item, visit);
  }
}

/**
 * Items may pass the limit only by what is being moved on flash, by a value or two, and by the
 * overdraft of stores that need no flash. Values that a snapshot has yet to write, as after a flush,
 * may keep the RAM that they had as items.
 */
export function auditMemory({ store, config, budget, heap, pool }, clientBytes, unsavedBytes) {
  const { records, ram, tier } = store;
  const { regionBytes, runBytes } = config.geometry;
  const overdraftBytes =
    tier && fact(tier.hasWritesComing, "hasWritesComing") ? ram.headroomBytes : 0;
  atMost(
    ram.usedBytes + records.oversizedBytes - budget.totalBytes,
    4 * regionBytes + 3 * config.maxItemBytes + overdraftBytes,
    "bytes of items over the memory limit",
  );
  const keptBytes = Math.min(unsavedBytes, Math.max(0, budget.totalBytes - ram.usedBytes));
  atMost(
    heap.totalBytes - records.blobBytes + pool.lentBytes - keptBytes,
    4 * clientBytes + config.writeDepth * runBytes + 12 * MIB,
    "bytes in transit",
  );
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
  rig.coldWatch.forEachEntry((entry) => {
    count++;
    if (rig.coldWatch.liveKeyOf(entry) !== undefined) liveCount++;
  });
  assert.equal(store.itemCount, count, "the count of items, cold ones included");
  assert.equal(liveCount, model.live().length, "live items, against the model's");
  if (store.tier === undefined) return;
  auditLists(rig);
  auditExtents(rig);
  if (figure(rig.disk.faultCount, "the count of faults") > 0) return;
  assert.equal(rig.counters[Counter.tiered_checksum_errors], 0, "damage on a sound disk");
  assert.deepEqual(rig.logLines, [], "complaints about a sound disk");
}

const STATES_BY_LIST = {
  queued: ["QUEUED", "QUEUED_TO_LEAVE"],
  kept: ["KEPT"],
  cooled: ["COOLED"],
  warm: ["WARM"],
};

function auditLists(rig) {
  const { records, tier } = rig.store;
  const { entries } = tier;
  const found = { stashingCount: 0, unwrittenBytes: 0, departingBytes: 0 };
  let unlisted = 0;
  forEachItem(rig, (each) => {
    const state = State[stateOf(each)];
    assert.equal(state !== "UNTRACKED", each.isTiered, "being tracked, against being tiered");
    assert.equal(state !== "OFFLOADED", each.isResident, "the state, against being in RAM");
    if (!each.isTiered || !each.isResident) return;
    if (state.startsWith("STASHING")) found.stashingCount++;
    else unlisted++;
    if (/^(QUEUED|STASHING)/.test(state)) found.unwrittenBytes += records.residentCost(each);
    if (state.endsWith("TO_LEAVE")) found.departingBytes += records.residentCost(each);
  });
  for (const [name, amount] of Object.entries(found)) assert.equal(entries[name], amount, name);
  const item = new Item();
  for (const [name, states] of Object.entries(STATES_BY_LIST)) {
    const list = entries[name];
    const listed = { count: 0, costBytes: 0 };
    for (let ref = list.oldest; ref !== Ref.NONE; ref = item.newer) {
      records.arena.load(ref, item);
      const belongs = states.includes(State[stateOf(item)]);
      assert(belongs && ++listed.count <= list.count, "an item is in the wrong list");
      listed.costBytes += records.residentCost(item);
    }
    assert.deepEqual({ count: list.count, costBytes: list.costBytes }, listed, `the ${name} list`);
    unlisted -= list.count;
  }
  assert.equal(unlisted, 0, "values in RAM that are in no list");
}

function auditExtents(rig) {
  const { allocator, writer } = rig.store.tier.log;
  const { regions } = allocator;
  const pieces = [];
  const entries = { count: 0, bytes: 0 };
  forEachItem(rig, (item) => {
    if (stateOf(item) < figure(State.STASHING, "a state")) return;
    if (isOnFlash(item)) entries.count++;
    if (isOnFlash(item)) entries.bytes += item.valueBytes;
    let leftBytes = rig.store.tier.entries.recordBytesOf(item);
    for (let at = item.extent; leftBytes > 0; at = allocator.follow(at, allocator.roomAt(at))) {
      pieces.push({ at, bytes: Math.min(leftBytes, allocator.roomAt(at)) });
      leftBytes -= allocator.roomAt(at);
    }
  });
  rig.coldWatch.forEachEntry(({ extent, recordBytes }) => {
    entries.count++;
    entries.bytes += recordBytes - FlashRecord.FIXED_BYTES;
    pieces.push({ at: extent, bytes: recordBytes });
  });
  const ownedBytes = new Array(figure(regions.count, "the count of regions")).fill(0);
  let end = 0;
  for (const { at, bytes } of pieces.sort((a, b) => a.at - b.at)) {
    assert(at >= end, "two extents overlap");
    end = at + bytes;
    ownedBytes[allocator.regionOf(at)] += bytes;
  }
  // A cancelled stash is nobody's, and stays live until its write ends.
  const hasWrites = !fact(writer.isIdle, "isIdle");
  for (const [region, bytes] of ownedBytes.entries()) {
    const strayBytes = regions.liveBytes[region] - bytes - regions.deferredBytes[region];
    if (hasWrites ? figure(strayBytes, "stray bytes") < 0 : strayBytes !== 0) {
      assert.fail(`region ${region} counts ${strayBytes} live bytes more than it has`);
    }
    assert(bytes === 0 || RegionState[regions.state[region]] !== "FREE", "a free region is in use");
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
  const { store, model, coldWatch } = rig;
  auditItems(rig);
  const heldCount = store.itemCount - coldWatch.countLingering();
  assert.equal(heldCount, model.live().length, "items at rest, dead ones included");
  const expirySeconds = Math.min(model.nextExpirySeconds(), coldWatch.nextExpirySeconds());
  const dueMs = Math.min(expirySeconds, model.flushAtSeconds) * 1000;
  if (figure(rig.wakeAtMs, "the next turn") < figure(dueMs, "the next expiry")) {
    assert.fail(`an idle shard asks for a turn in ${rig.wakeAtMs - rig.clock.nowMs} ms`);
  }
  const { tier } = store;
  if (tier === undefined) return;
  assert.equal(tier.log.pendingReadCount, 0, "reads pending at rest");
  assert(tier.log.writer.isIdle, "a write is unfinished at rest");
  assert.equal(tier.reclaimer.isBusy, false, "a region is half emptied at rest");
  assert.equal(tier.hasWritesComing, false, "values wait for a disk that is at rest");
  if (rig.disk.faultCount > 0) return;
  const written = (cause) => figure(rig.counters[Counter[`tiered_written_${cause}_bytes`]], cause);
  assert.equal(
    written("stored") + written("defrag") + written("spared") + written("overhead"),
    rig.counters[Counter.tiered_bytes_written],
    "the bytes written, by cause and in all",
  );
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
    blobBytes: heap.totalBytes,
    oversizedBytes: records.oversizedBytes,
    splitSegments: records.table.directory.segmentCount - 1,
  };
  for (const [gauge, amount] of stats.gauges.entries()) {
    if (!mayRemain.includes(Gauge[gauge])) left[Gauge[gauge]] = amount;
  }
  if (tier !== undefined) {
    const { allocator } = tier.log;
    const { entries } = tier;
    left.sheddableBytes = entries.unwrittenBytes + entries.kept.costBytes;
    left.departingBytes = entries.departingBytes;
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
      "pins",
      "strayWrites",
      "sparseAt",
    ]) {
      left[`regions with ${field}`] = allocator.regions[field].filter((n) => n !== 0).length;
    }
  }
  const leaks = Object.entries(left).filter(([, amount]) => amount !== 0);
  if (leaks.length > 0) assert.fail(`left in an empty shard: ${leaks.join("; ")}`);
}
