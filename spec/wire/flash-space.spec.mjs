/** The flash tier when it is full or fragmented. */
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { Dataset } from "../support/dataset.mjs";
import {
  atLeast,
  atMost,
  policyScenario,
  scenario,
  withinMemoryBound,
} from "../support/scenario.mjs";
import { MiB, scratch } from "../support/server.mjs";

const FILE_BYTES = 32 * MiB;
const SMALL = { memoryMiB: 8, flash: "32m" };

const filesNamed = (folder, prefix) =>
  readdirSync(folder)
    .filter((name) => name.startsWith(prefix))
    .map((name) => statSync(join(folder, name)));
const totalBytes = (files) => files.reduce((sum, file) => sum + file.size, 0);

policyScenario("a full file keeps the newest items, and those being read", async (t, start) => {
  const server = await start(SMALL);
  const client = await server.connect();
  const hot = new Dataset("hot", 200, 4000);
  await hot.store(client);
  const items = Dataset.ofBytes("item", 3 * FILE_BYTES, 4000);
  const step = Math.ceil(items.count / 24);
  let hotMisses = 0;
  for (let from = 0; from < items.count; from += step) {
    await items.where((index) => index >= from && index < from + step).store(client);
    hotMisses += await hot.misses(client);
  }
  t.equal(hotMisses, 0, "what is being read is spared");

  const stats = await server.settled();
  t.equal(stats.curr_items + stats.evictions_flash_full, stats.total_items, "each loss is counted");
  const newest = items.where((index) => index >= items.count - (0.75 * FILE_BYTES) / 4000);
  t.equal(await newest.misses(client), 0, "the newest 75% of the file's capacity is there");
  // Reads may push spared values back to flash, and so evict a little more.
  const misses = await items.misses(client);
  atLeast(t, misses, stats.evictions_flash_full, "the rest is right or gone");
  atMost(t, misses, (await server.stats()).evictions_flash_full, "and gone only by eviction");
  atMost(t, totalBytes(filesNamed(server.dir, "flash")), FILE_BYTES, "the file's size");
  withinMemoryBound(t, server);
});

for (const [threads, sizes, run] of [
  [1, [1030, 2050, 4097], policyScenario],
  [3, [300, 9000, 70_000], scenario],
]) {
  run(`overwrites lose nothing under half a file, -t ${threads}`, async (t, start) => {
    const server = await start({
      ...SMALL,
      threads,
      memoryMiB: 16,
      args: ["--tiered-write-policy=eager"],
    });
    const client = await server.connect();
    const items = Dataset.ofBytes("item", 0.4 * FILE_BYTES, sizes);
    await items.store(client);
    // Each round rewrites a scattered half, which leaves every region partly live.
    const ROUNDS = 10;
    const isIn = (round, index) =>
      round === 0 || (Math.imul(index, 0x9e3779b1) >>> (round + 15)) & 1;
    const lastRound = items.indexes.map(() => 0);
    for (let round = 1; round <= ROUNDS; round++) {
      const half = items.atVersion(round).where((index) => isIn(round, index));
      await half.store(client);
      for (const index of half.indexes) lastRound[index] = round;
    }
    let misses = 0;
    for (let round = 0; round <= ROUNDS; round++) {
      const latest = items.atVersion(round).where((index) => lastRound[index] === round);
      misses += await latest.misses(client);
    }
    t.equal(misses, 0);
    const stats = await server.settled();
    t.ok(stats.tiered_total_defrags > 0, "by defragmenting");
    atMost(t, stats.tiered_bytes_written, 2 * (1 + ROUNDS / 2) * 0.4 * FILE_BYTES, "bytes written");
  });
}

policyScenario(
  "space that deletes leave is used again, and all of it comes back",
  async (t, start) => {
    const server = await start(SMALL);
    const client = await server.connect();
    const first = Dataset.ofBytes("first", 0.7 * FILE_BYTES, 2000);
    await first.store(client);
    await first.where((index) => index % 10 !== 0).delete(client);
    const survivors = first.where((index) => index % 10 === 0);

    const second = Dataset.ofBytes("second", 0.55 * FILE_BYTES, 50_000);
    await second.store(client);
    t.same([await survivors.misses(client), await second.misses(client)], [0, 0]);

    await survivors.delete(client);
    await second.delete(client);
    const stats = await server.settled();
    const gauges = ["curr_items", "bytes", "tiered_entries", "tiered_entries_bytes"];
    for (const name of [...gauges, "tiered_cold_storage_bytes"]) t.equal(stats[name], 0, name);
    atMost(t, stats.tiered_allocated_bytes, 2 * MiB, "flash in use, which is the open region");
  },
);

policyScenario("write and space amplification stay under 2 at awkward sizes", async (t, start) => {
  const server = await start({ flash: "256m" });
  const client = await server.connect();
  for (const size of [64, 100, 1030, 1370, 2050, 4097, 8200, 16_001, 530_000, 1_000_000]) {
    const items = Dataset.ofBytes(`${size}`, (size < 1000 ? 1 : 4) * MiB, size);
    const change = await server.statsChange(() => items.store(client));
    t.equal(change.tiered_entries, items.count);
    atMost(t, change.tiered_bytes_written, 2 * items.count * size, `${size} B: bytes written`);
    atMost(t, change.tiered_allocated_bytes, 2 * items.count * size, `${size} B: flash used`);
  }
});

policyScenario("several devices share the load by their size", async (t, start) => {
  const folder = scratch(t);
  const args = ["-o", `ext_path=${folder}/small:16m,ext_path=${folder}/big:48m`];
  const server = await start({ threads: 2, memoryMiB: 16, args });
  const client = await server.connect();
  const items = Dataset.ofBytes("item", 52 * MiB, 4000);
  await items.store(client);
  t.equal(await items.misses(client), 0, "they hold more together than either could");

  for (const [prefix, limitMiB] of Object.entries({ small: 16, big: 48 })) {
    const files = filesNamed(folder, prefix);
    t.same(
      files.map((file) => file.mode & 0o777),
      [0o600, 0o600],
      "a private file per shard",
    );
    atMost(t, totalBytes(files), limitMiB * MiB, `bytes on ${prefix}`);
  }
  atLeast(t, (await server.stats()).tiered_capacity_bytes, 60 * MiB, "capacity");
});
