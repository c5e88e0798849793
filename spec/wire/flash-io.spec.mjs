/** What each command costs the disk. Commands sent in one write are taken in one turn. */
import { Dataset } from "../support/dataset.mjs";
import { restsQuietly, sameBytes, scenario } from "../support/scenario.mjs";
import { MiB, valueOf } from "../support/server.mjs";

const setOf = (key, value) => `set ${key} 0 0 ${value.length}\r\n${value}\r\n`;
const hitOf = (key, value) => `VALUE ${key} 0 ${value.length}\r\n${value}\r\nEND\r\n`;
const [OLD, NEW] = ["o", "n"].map((letter) => letter.repeat(200));

/** Each starts with the keys a and b on one page of flash. Frees are tiered_total_deletes. */
const ROWS = {
  "a get is one read": ["get a\r\n", hitOf("a", OLD), { reads: 1, frees: 0, writes: 0 }],
  "an overwrite reads nothing": [setOf("a", NEW), "STORED\r\n", { reads: 0, frees: 1, writes: 1 }],
  "100 gets of one item share a read": [
    "get a\r\n".repeat(100),
    hitOf("a", OLD).repeat(100),
    { reads: 1, frees: 0, writes: 0 },
  ],
  "gets of two keys on one page share a read": [
    "get a\r\nget b\r\n",
    hitOf("a", OLD) + hitOf("b", OLD),
    { reads: 1, frees: 0, writes: 0 },
  ],
  "a delete and then a get do no I/O": [
    "delete a\r\nget a\r\n",
    "DELETED\r\nEND\r\n",
    { reads: 0, frees: 1, writes: 0 },
  ],
  "an append is one read and one free": [
    "append a 0 0 1\r\n!\r\nget a\r\n",
    `STORED\r\n${hitOf("a", `${OLD}!`)}`,
    { reads: 1, frees: 1, writes: 1 },
  ],
  "a get and then a set: the get has the old value": [
    `get a\r\n${setOf("a", NEW)}get a\r\n`,
    `${hitOf("a", OLD)}STORED\r\n${hitOf("a", NEW)}`,
    { reads: 1, frees: 1, writes: 1 },
  ],
  "what needs no value does no I/O": [
    "touch a 0\r\nmg a s f t T0\r\nadd a 0 0 1\r\nx\r\ncas a 0 0 1 0\r\nx\r\nmd a I\r\n",
    "TOUCHED\r\nHD s200 f0 t-1\r\nNOT_STORED\r\nEXISTS\r\nHD\r\n",
    { reads: 0, frees: 0, writes: 0 },
  ],
};

scenario("the disk's work for each command", async (t, start) => {
  const server = await start({ flash: "64m", flashOnly: true });
  const client = await server.connect();
  for (const [name, [request, reply, cost]] of Object.entries(ROWS)) {
    await client.exchange("delete a\r\ndelete b\r\n");
    await client.exchange(setOf("a", OLD), setOf("b", OLD));
    const change = await server.statsChange(async () => {
      t.equal(await client.exchange(request), reply, `${name}: the replies`);
    });
    const { tiered_disk_reads: reads, tiered_total_deletes: frees } = change;
    t.strictSame({ reads, frees, writes: change.tiered_disk_writes }, cost, name);
  }

  const cancelled = await server.statsChange(() =>
    client.exchange(setOf("c", NEW), "delete c\r\n"),
  );
  t.match(
    cancelled,
    { tiered_total_cancels: 1, tiered_entries: 0, tiered_entries_bytes: 0 },
    "a set and then a delete cancel the stash",
  );

  const large = valueOf("large", 0, 900_000);
  await client.set("large", large);
  const change = await server.statsChange(async () => {
    sameBytes(t, await client.get("large"), large, "a large value");
  });
  t.equal(change.tiered_disk_reads, 1, "is one read too");
});

scenario("RAM keeps a copy of what it has room for", async (t, start) => {
  const server = await start({ memoryMiB: 16, flash: "128m" });
  const client = await server.connect();
  const items = new Dataset("item", 100, 4000);
  const readAll = () => server.statsChange(async () => t.equal(await items.misses(client), 0));

  await items.store(client);
  t.equal((await server.settled()).tiered_entries, 100, "new values go to flash at once");
  t.match(await readAll(), { tiered_ram_cool_hits: 100, tiered_disk_reads: 0 }, "and stay cooled");

  await items.store(client);
  await Dataset.ofBytes("filler", 32 * MiB, 4000).store(client);
  t.match(
    await readAll(),
    { tiered_ram_misses: 100, tiered_disk_writes: 0 },
    "until RAM is wanted",
  );
  // A policy may want a second read before it takes a value for hot.
  await readAll();
  t.match(await readAll(), { tiered_ram_hits: 100, tiered_disk_reads: 0 }, "reads bring them back");
});

scenario("values under --tiered_min_value_size stay in RAM", async (t, start) => {
  const args = ["--tiered_min_value_size=1000"];
  const server = await start({ flash: "64m", flashOnly: true, args });
  await new Dataset("item", 20, [999, 1000]).store(await server.connect());
  t.match(await server.settled(), { curr_items: 20, tiered_entries: 10 });
});

scenario("an idle server writes nothing and uses no CPU", async (t, start) => {
  const server = await start({ threads: 3, memoryMiB: 16, flash: "64m" });
  const client = await server.connect();
  // A full file, left sparse: all that could tempt background work to go on for ever.
  for (const version of [0, 1, 2]) {
    const items = Dataset.ofBytes("item", 48 * MiB, [1030, 4097, 30_000]).atVersion(version);
    await items.where((index) => index % (version + 1) === 0).store(client, { exptime: 1000 });
  }
  let before;
  await server.untilStats((stats) => {
    const isBusy = stats.tiered_pending_stash_cnt + stats.tiered_pending_read_cnt > 0;
    const isSame = stats.tiered_disk_writes === before?.tiered_disk_writes;
    before = stats;
    return isSame && !isBusy;
  });
  const change = await server.statsChange(() => restsQuietly(t, server));
  t.match(change, { tiered_disk_writes: 0, tiered_disk_reads: 0 });
});
