import { Op, Status } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { atMost, scenario } from "../support/scenario.mjs";
import { MiB } from "../support/server.mjs";

const SIZES = [20, 300, 4000, 50_000];

/** Each shard's open region stays in use. */
const OPEN_REGIONS_BYTES = 3 * 2 * MiB;

async function untilOnly(t, server, baseline) {
  const stats = await server.untilStats(
    (s) => s.curr_items === baseline.curr_items && s.bytes <= baseline.bytes,
  );
  t.equal(stats.tiered_entries, baseline.tiered_entries, "no value is left on flash");
  t.equal(stats.cmd_get, baseline.cmd_get, "without anyone asking for them");
  await server.untilStats((s) => s.tiered_allocated_bytes <= OPEN_REGIONS_BYTES);
}

scenario("expired and flushed items give back their RAM and flash unasked", async (t, start) => {
  const server = await start({ threads: 3, memoryMiB: 32, flash: "256m" });
  const client = await server.connect();
  const empty = await server.stats();
  const items = Dataset.ofBytes("item", 50 * MiB, SIZES);

  await items.store(client);
  t.ok((await server.settled()).tiered_allocated_bytes > 45 * MiB, "flash is in use");
  t.equal(await client.command("flush_all"), "OK");
  await untilOnly(t, server, empty);

  const lasting = new Dataset("lasting", 100, 20);
  await lasting.store(client);
  const withLasting = await server.settled();
  await items.store(client, { exptime: 2 });
  await untilOnly(t, server, withLasting);
  t.equal(await items.misses(client), items.count);
  t.equal(await lasting.misses(client), 0, "the others stay");
  atMost(t, (await server.stats()).evictions, 0, "evictions");
});

scenario("flush_all", async (t, start) => {
  const server = await start({ threads: 3, flash: "64m", flashOnly: true });
  const [client, binary] = [await server.connect(), await server.connect()];
  const [earlier, later] = ["earlier", "later"].map((prefix) => new Dataset(prefix, 40, SIZES));
  const sets = (items) =>
    items.indexes.flatMap((i) => [
      `set ${items.key(i)} 0 0 ${items.value(i).length} noreply\r\n`,
      items.value(i),
      "\r\n",
    ]);

  t.equal(await client.exchange(...sets(earlier), "flush_all noreply\r\n", ...sets(later)), "");
  t.equal(await earlier.misses(client), earlier.count, "hides the writes just before it");
  t.equal(await later.misses(client), 0, "and none of those just after");

  await server.settled();
  client.send(`get ${later.key(2)}\r\nflush_all\r\nget ${later.key(2)}\r\n`);
  t.ok((await client.items())[0].value.equals(later.value(2)), "waits for an earlier flash read");
  t.equal(await client.line(), "OK");
  t.same(await client.items(), []);

  await earlier.store(client);
  t.equal((await binary.binary(Op.flush)).status, Status.ok);
  t.equal(await earlier.misses(client), earlier.count, "works in the binary protocol");

  await earlier.store(client);
  t.equal(await client.command("flush_all 3"), "OK");
  await later.store(client);
  t.equal(await earlier.misses(client), 0, "with a delay, hides nothing at first");
  await server.untilStats((stats) => stats.curr_items === 0);
  t.equal(await later.misses(client), later.count, "and then what was written meanwhile too");
  await later.store(client);
  t.equal(await later.misses(client), 0, "but not what is written afterwards");
});
