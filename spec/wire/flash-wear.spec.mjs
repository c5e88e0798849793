/** The settings that spare the disk, through the wire. spec/tiering has the policies in depth. */
import { Dataset } from "../support/dataset.mjs";
import { atLeast, atMost, policyScenario } from "../support/scenario.mjs";
import { MiB, scratch } from "../support/server.mjs";

policyScenario("Extstore's controls decide what is written", async (t, start) => {
  const args = ["--tiered-write-policy", "lazy", "-o", "ext_low_ttl=30"];
  const server = await start({ threads: 2, memoryMiB: 32, flash: "256m", args });
  const client = await server.connect();
  const tune = async (words) => t.equal(await client.exchange(`extstore ${words}\r\n`), "OK\r\n");
  t.has(await server.stats("settings"), { ext_item_age: 2 ** 32 - 1, ext_low_ttl: 30 });

  const items = Dataset.ofBytes("item", 0.4 * 32 * MiB, 2000);
  await items.store(client);
  t.has(await server.settled(), { tiered_bytes_written: 0, flash_oldest_data_age: 0 });

  await tune("item_age 1");
  const stats = await server.untilStats((now) => now.tiered_entries === items.count);
  t.has(stats, { tiered_held_bytes: 0, tiered_written_defrag_bytes: 0 });
  atLeast(t, stats.tiered_written_stored_bytes, 2000 * items.count, "bytes stored");
  t.ok(stats.flash_drive_writes_per_day > 0);
  t.ok(stats.tiered_oldest_data_time >= stats.time - stats.uptime - 1);

  for (const words of ["item_age 0", "item_size 3000", "low_ttl 5"]) await tune(words);
  const settings = { ext_item_age: 0, ext_item_size: 3000, ext_low_ttl: 5 };
  t.has(await server.stats("settings"), settings);
  const change = await server.statsChange(() =>
    new Dataset("mixed", 200, [2999, 3000]).store(client),
  );
  t.equal(change.tiered_entries, 100);
  t.equal(await items.misses(client), 0);
});

policyScenario("a spent budget drops values, and keeps those on flash", async (t, start) => {
  const args = ["--tiered-write-budget", "8g/day"];
  const server = await start({ threads: 2, memoryMiB: 8, flash: "64m", args });
  const client = await server.connect();
  const early = new Dataset("early", 10, 4000);
  await early.store(client);
  await server.settled();
  const flood = Dataset.ofBytes("flood", 24 * MiB, 4000);
  await flood.store(client);

  const stats = await server.stats();
  const budgetBytes = ((8 * 1024 * MiB) / 86_400) * (stats.uptime + 1 + 3);
  atMost(t, stats.tiered_bytes_written, budgetBytes, "bytes written");
  atLeast(t, stats.evictions_write_budget, flood.count / 4, "values dropped");
  t.equal(await early.misses(client), 0);
  const misses = await flood.misses(client);
  atMost(t, misses, (await server.stats()).evictions, "each miss is a counted loss");
});

policyScenario("a restore loses nothing to the limits on writing", async (t, start) => {
  const options = { dir: scratch(t), memoryMiB: 4, flash: "64m" };
  const items = Dataset.ofBytes("item", 12 * MiB, 8000);
  const first = await start({ ...options, args: ["--snapshot-file", "snapshot"] });
  const client = await first.connect();
  await items.store(client);
  t.equal(await client.exchange("snapshot\r\n"), "OK\r\n");
  await first.stop();

  const limits = ["--tiered-write-budget", "100k/s", "--tiered-max-write-wait", "0"];
  // With one write at a time, RAM is still full of unwritten values when the file ends.
  const args = ["--restore", "snapshot", "--tiered_storage_write_depth", "1", ...limits];
  const second = await start({ ...options, args });
  t.has(await second.stats(), { curr_items: items.count, evictions: 0 });
});
