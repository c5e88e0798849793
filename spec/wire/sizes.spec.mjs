import { Op, Status, storeExtras } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { longScenario, policyScenario, sameBytes, scenario } from "../support/scenario.mjs";
import { MiB, valueOf } from "../support/server.mjs";

/** What -I counts besides the key and the value. */
const ITEM_OVERHEAD_BYTES = 59;
const TOO_LARGE = "SERVER_ERROR object too large for cache";

const around = (size) => [size - 2, size - 1, size, size + 1, size + 2];

scenario("values at and around every boundary come back whole", async (t, start) => {
  const sizes = [2, 64, 2048, 4096, 8192, 16_000, 16_384, 32_768, 131_072, 1_000_000].flatMap(
    around,
  );
  const items = new Dataset("item", 2 * sizes.length, sizes);
  for (const flashOnly of [false, true]) {
    const server = await start({ threads: 3, flash: flashOnly && "128m", flashOnly });
    const client = await server.connect();
    await items.store(client);
    const stats = await server.settled();
    if (flashOnly) t.equal(stats.tiered_entries, 2 * sizes.filter((size) => size >= 64).length);
    t.equal(await items.misses(client), 0, flashOnly ? "from flash" : "from RAM");
  }
});

for (const [threads, memoryMiB, itemMiB, flash] of [
  [1, 2, 1],
  [4, 2, 1],
  [3, 2, 1, "64m"],
  [8, 32, 16],
  [3, 32, 16, "512m"],
]) {
  const flags = `-I ${itemMiB}m -m ${memoryMiB} -t ${threads}${flash ? " and flash" : ""}`;
  longScenario(`the largest item is storable with ${flags}`, async (t, start) => {
    const server = await start({ threads, memoryMiB, flash, args: ["-I", `${itemMiB}m`] });
    const client = await server.connect();
    // Small items fill every shard first, and must make way.
    await Dataset.ofBytes("small", Math.min(memoryMiB, 8) * 2 * MiB, 2000).store(client);
    const largestBytes = itemMiB * MiB - "key0".length - ITEM_OVERHEAD_BYTES;
    const keys = ["key0", "key1", "key2", "key3"];
    for (const key of keys) {
      const value = valueOf(key, 0, largestBytes);
      t.equal(await client.set(key, value), "STORED");
      sameBytes(t, await client.get(key), value, "and comes back");
    }
    const fits = (stats) => stats.bytes <= memoryMiB * MiB;
    t.ok(await server.untilStats(fits), "older ones make way, on idle shards too");
    if (flash) {
      sameBytes(t, await client.get("key0"), valueOf("key0", 0, largestBytes), "and stays");
    }
    t.equal(await client.set("key0", Buffer.alloc(largestBytes + 1)), TOO_LARGE, "one byte more");
  });
}

policyScenario("the largest item is never evicted to make room for itself", async (t, start) => {
  const client = await (await start({ threads: 4, memoryMiB: 2, args: ["-I", "1m"] })).connect();
  let misses = 0;
  for (let round = 0; round < 100; round++) {
    await Dataset.ofBytes(`small${round}`, 2 * MiB, 2000).store(client);
    for (const key of [`first${round}`, `second${round}`]) {
      await client.set(key, Buffer.alloc(1_048_000));
      if (!(await client.get(key))) misses++;
    }
  }
  t.equal(misses, 0);
});

scenario("a value that is too large", async (t, start) => {
  const server = await start({ flash: "64m", flashOnly: true, args: ["-I", "512k"] });
  const [client, binary] = [await server.connect(), await server.connect()];
  const [old, huge] = [valueOf("key", 0, 300_000), Buffer.alloc(600_000, "quit\r\n")];
  const textly = (verb, value) => () => client.set("key", value, { verb });
  const metaly = () => client.exchange(`ms key ${huge.length} ME\r\n`, huge, "\r\n");
  const silently = () => client.exchange(`set key 0 0 ${huge.length} noreply\r\n`, huge, "\r\n");
  const binarily = async () =>
    (await binary.binary(Op.set, { key: "key", extras: storeExtras(), value: huge })).status;

  for (const [name, attempt, reply, keepsOld] of [
    ["set", textly("set", huge), TOO_LARGE, false],
    ["set with noreply", silently, "", false],
    ["ms, even as an add", metaly, `${TOO_LARGE}\r\n`, false],
    ["binary set", binarily, Status.tooLarge, false],
    ["replace", textly("replace", huge), TOO_LARGE, true],
    ["append", textly("append", huge), TOO_LARGE, true],
    ["append, too large only in sum", textly("append", old), "NOT_STORED", true],
  ]) {
    await client.set("key", old);
    await server.settled();
    t.equal(await attempt(), reply, `is refused by ${name}`);
    if (keepsOld) sameBytes(t, await client.get("key"), old, "which keeps the old value");
    else t.equal(await client.get("key"), undefined, "which leaves no stale value");
  }
  t.equal((await binary.binary(Op.noop)).status, Status.ok, "the connections go on");
});
