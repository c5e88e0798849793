import { readFileSync } from "node:fs";
import t from "tap";
import { Counter, Gauge } from "../../dist/base/stats.js";
import { Op, Status, packet } from "../support/binary.mjs";
import { MiB, needs, startServer, valueOf } from "../support/server.mjs";

const OPTIONS = { threads: 3, flash: "256m", flashOnly: true };
const server = await startServer(t, OPTIONS);
const client = await server.connect();

const namesOf = (members) => Object.keys(members).filter((name) => /^[a-z]/.test(name));

t.test("stats come after the connection's earlier commands", async (t) => {
  const seen = [];
  for (let i = 0; i < 200; i++) {
    const stats = await client.send(`set key${i} 0 0 1 noreply\r\nx\r\n`).stats();
    seen.push([stats.curr_items, stats.cmd_set]);
  }
  t.same(
    seen,
    seen.map((_, i) => [i + 1, i + 1]),
  );
});

t.test("flash traffic shows under both our names and Extstore's", async (t) => {
  const change = await server.statsChange(async () => {
    await client.set("large", valueOf("large", 1, 4000));
    await server.settled();
    await client.get("large");
    await client.get("absent");
  });
  t.has(change, { cmd_get: 2, get_hits: 1, get_misses: 1, total_items: 1 });
  t.has(change, { tiered_total_stashes: 1, tiered_total_fetches: 1, tiered_entries: 1 });
  t.has(change, { extstore_objects_written: 1, get_extstore: 1, extstore_objects_used: 1 });

  const stats = await server.settled();
  t.has(stats, { version: "1.6.45", pid: server.pid, threads: 3, limit_maxbytes: 64 * MiB });
  t.match(stats.dashcached_version, /^\d+\.\d+\.\d+/);
  const tiered = Object.entries(stats).filter(([name]) => name.startsWith("tiered_"));
  t.same(await server.stats("tiered"), Object.fromEntries(tiered));
  const regions = Object.entries(await server.stats("extstore"));
  const used = regions.filter(([name, value]) => name.endsWith(":bytes") && value > 0);
  t.equal(used.length, 1, "one region holds the value");
});

t.test("every figure is in stats, and in the manual", async (t) => {
  const stats = await server.stats();
  t.same(
    [...namesOf(Counter), ...namesOf(Gauge)].filter((name) => !(name in stats)),
    [],
  );
  const manual = readFileSync(new URL("../../docs/stats.md", import.meta.url), "utf8");
  const names = Object.keys({ ...stats, ...(await server.stats("settings")) });
  t.same(
    names.filter((name) => !manual.includes(`\`${name}\``)),
    [],
  );
});

t.test("every field of Memcached's is there", async (t) => {
  if (!needs(t, "memcached")) return;
  const peer = await startServer(t, { mode: "memcached", flash: "256m" });
  await (await peer.connect()).set("key", "x");
  const goneSince = ["slab_reassign_evictions_nomem"];
  for (const group of ["", "settings", "items", "slabs"]) {
    const ours = await server.stats(group);
    const names = Object.keys(await peer.stats(group));
    t.same(
      names.filter((name) => !(name in ours) && !goneSince.includes(name)),
      [],
      `stats ${group}`,
    );
  }
});

t.test("settings say what is in use", async (t) => {
  t.equal(await client.command("verbosity 9"), "OK");
  const settings = await server.stats("settings");
  t.equal(await client.command("verbosity 0"), "OK");
  t.has(settings, { tcpport: server.port, inter: "127.0.0.1", num_threads: 3, verbosity: 2 });
  t.has(settings, { tiered_experimental_cooling: "no", tiered_upload_threshold: 1 });
  t.match(settings, { io_backend: /^(uring|portable)$/, io_direct: /^(yes|no)$/ });
});

t.test("conns lists listeners and clients", async (t) => {
  const conns = await client.stats("conns");
  const fieldsOf = (address) => {
    const [fd] = Object.keys(conns)
      .find((name) => name.endsWith(":addr") && conns[name] === address)
      .split(":");
    return [conns[`${fd}:state`], conns[`${fd}:listen_addr`]];
  };
  const listener = `tcp:${server.address}`;
  t.same(fieldsOf(listener), ["conn_listening", undefined]);
  t.same(fieldsOf(`tcp:127.0.0.1:${client.socket.localPort}`), ["conn_parse_cmd", listener]);
});

t.test("detail counts by prefix, over all shards", async (t) => {
  const sets = [1, 2, 3, 4, 5, 6].map((i) => `set a:${i} 0 0 1\r\nx\r\n`).join("");
  await client.exchange("stats detail on\r\n", sets, "get a:1 a:2 a:9 plain\r\ndelete a:9\r\n");
  await client.exchange(`mg ${btoa("x\r\nEND:1")} b v\r\n`, "stats detail off\r\nget a:1\r\n");
  t.same((await client.exchange("stats detail dump\r\n")).split("\r\n").sort(), [
    "",
    "END",
    "PREFIX a get 3 hit 2 set 6 del 1",
    "PREFIX x%0D%0AEND get 1 hit 0 set 0 del 0",
  ]);
});

t.test("reset clears counters and prefixes, and keeps gauges", async (t) => {
  const { curr_items } = await client.stats();
  t.equal(await client.exchange("stats reset\r\nstats detail dump\r\n"), "RESET\r\nEND\r\n");
  await client.get("key1");
  t.has(await client.stats(), { cmd_get: 1, cmd_set: 0, total_connections: 0, curr_items });
});

t.test("binary stat", async (t) => {
  const binary = await server.connect();
  const group = async (key) => {
    const fields = {};
    binary.send(packet(Op.stat, { key, opaque: 0xfffffffe }));
    for (let reply; (reply = await binary.binaryReply()).key !== "";) {
      if (reply.opaque === 0xfffffffe) fields[reply.key] = String(reply.value);
    }
    return fields;
  };
  t.same(Object.keys(await group("")), Object.keys(await client.stats()));
  t.has(await group("settings"), { num_threads: "3" });
  t.same(await group("detail on"), {});
  await client.get("b:1");
  t.same(await group("detail dump"), { detailed: "PREFIX b get 1 hit 0 set 0 del 0\r\nEND\r\n" });
  t.same(await group("reset"), {});
  t.has(await group(""), { cmd_get: "0" });
  t.equal((await binary.binary(Op.stat, { key: "nonsense" })).status, Status.notFound);
});
