/** What is kept, and in how much memory, when far more is stored than RAM holds. */
import { Dataset } from "../support/dataset.mjs";
import {
  atLeast,
  atMost,
  policyScenario,
  scenario,
  withinMemoryBound,
} from "../support/scenario.mjs";
import { MiB, valueOf } from "../support/server.mjs";

const NO_LOSS = { evictions_ram_full: 0, evictions_index_full: 0, evictions_flash_full: 0 };

for (const [threads, sizes, modes] of [
  [1, 4000, ["memlock", "seccomp"]],
  [3, [64, 300, 1030, 2050, 4097, 16_001, 150_000], ["auto"]],
]) {
  scenario(
    `sixteen times RAM goes in at full speed and all comes back, -t ${threads}`,
    async (t, start) => {
      const server = await start({ threads, memoryMiB: 8, flash: "512m" });
      const clients = [await server.connect(), await server.connect()];
      const halves = ["a", "b"].map((prefix) => Dataset.ofBytes(prefix, 64 * MiB, sizes));
      await Promise.all(halves.map((half, i) => half.store(clients[i])));
      const stored = await server.settled();
      atMost(t, stored.tiered_bytes_written, 2 * 128 * MiB, "bytes written");
      atMost(t, stored.tiered_allocated_bytes, 2 * 128 * MiB, "flash used");

      t.same(await Promise.all(halves.map((half, i) => half.misses(clients[i]))), [0, 0]);
      const read = await server.settled();
      t.match(read, NO_LOSS);
      t.equal(read.tiered_bytes_written, stored.tiered_bytes_written, "reads write nothing");
      withinMemoryBound(t, server);
    },
    modes,
  );
}

policyScenario("many writers on little RAM lose nothing while flash has room", async (t, start) => {
  const server = await start({ memoryMiB: 4, flash: "256m" });
  const clients = await Promise.all(Array.from({ length: 32 }, () => server.connect()));
  const sizes = [4000, 15_000, 300_000];
  const parts = clients.map((_, at) => Dataset.ofBytes(`part${at}`, 2 * MiB, sizes[at % 3]));
  await Promise.all(parts.map((part, at) => part.store(clients[at])));
  const misses = await Promise.all(parts.map((part, at) => part.misses(clients[at])));
  t.same(misses, Array(32).fill(0));
  withinMemoryBound(t, server);
});

policyScenario("without flash it is a RAM cache that spares what is read", async (t, start) => {
  const server = await start({ threads: 3, memoryMiB: 16 });
  const client = await server.connect();
  const hot = new Dataset("hot", 500, 1000);
  await hot.store(client);
  for (let round = 0; round < 32; round++) {
    await hot.misses(client);
    await Dataset.ofBytes(`scan${round}`, 2 * MiB, 1000).store(client);
  }
  atMost(t, await hot.misses(client), 5, "hot items lost to a scan of four times RAM");
  const stats = await server.stats();
  t.equal(stats.curr_items + stats.evictions_ram_full, stats.total_items, "each loss is counted");
  atMost(t, stats.bytes + stats.hash_bytes, 16 * MiB, "bytes held");
  withinMemoryBound(t, server);
});

policyScenario("RAM follows a change of value sizes", async (t, start) => {
  const server = await start({ memoryMiB: 8 });
  const client = await server.connect();
  for (const [round, size] of [200, 9000, 100_000, 700, 15_000].entries()) {
    const items = Dataset.ofBytes(`round${round}`, 20 * MiB, size);
    await items.store(client);
    // A look that counts as no read: items made hot would rightly outlast the next round's.
    const peeks = items.indexes.map((index) => `mg ${items.key(index)} u q\r\n`).join("");
    const kept = (await client.exchange(peeks)).length / "HD\r\n".length;
    atLeast(t, kept * size, 4 * MiB, `bytes in values of ${size} B`);
  }
  withinMemoryBound(t, server);
});

policyScenario("when the index fills RAM, values give way before keys do", async (t, start) => {
  const server = await start({ memoryMiB: 4, flash: "256m", args: ["--tiered-cold-keys=false"] });
  const client = await server.connect();
  const first = new Dataset("first", 25_000, 300);
  await first.store(client);
  t.equal(await first.misses(client), 0, "nothing is lost while the keys fit");

  await new Dataset("second", 100_000, 100).store(client);
  const stats = await server.settled();
  t.match(stats, { evictions_ram_full: 0, evictions_flash_full: 0 });
  t.equal(stats.curr_items + stats.evictions_index_full, 125_000, "each loss is counted");
  atLeast(t, stats.curr_items, (4 * MiB) / 100, "keys kept");
  t.ok((await first.misses(client)) > 0, "old keys made way, and the rest are right");
  withinMemoryBound(t, server);
});

for (const [where, flash, leastMiB] of [
  ["RAM", undefined, 5],
  ["flash", "32m", 28],
]) {
  policyScenario(`-M refuses writes when ${where} is full, and loses nothing`, async (t, start) => {
    const server = await start({ memoryMiB: 8, flash, args: ["-M"] });
    const client = await server.connect();
    const all = Dataset.ofBytes("item", 64 * MiB, 10_000);
    let [count, reply] = [-1, "STORED"];
    while (reply === "STORED" && ++count < all.count) {
      reply = await client.set(all.key(count), all.value(count));
    }
    t.equal(reply, "SERVER_ERROR out of memory storing object");
    atLeast(t, count * 10_000, leastMiB * MiB, "bytes accepted");
    t.equal(await client.set("large", valueOf("large", 0, 900_000)), reply, "a large one too");

    const stored = all.where((index) => index < count);
    t.equal(await stored.misses(client), 0);
    t.match(await server.stats(), { ...NO_LOSS, store_no_memory: 2 });
    await stored.delete(client);
    await Dataset.ofBytes("again", 4 * MiB, 10_000).store(client);
    t.pass("deletes make room again");
  });
}

policyScenario("-C turns CAS tokens off", async (t, start) => {
  const server = await start({ flash: "64m", flashOnly: true, args: ["-C"] });
  const client = await server.connect();
  await client.set("key", valueOf("key", 0, 1000));
  await server.settled();
  t.strictSame(await client.send("gets key\r\n").items(), [
    { key: "key", flags: 0, cas: "0", value: valueOf("key", 0, 1000) },
  ]);
  t.equal(await client.command("cas key 0 0 1 0\r\nx"), "EXISTS");
  t.equal(await client.command("cas none 0 0 1 0\r\nx"), "NOT_FOUND");
});
