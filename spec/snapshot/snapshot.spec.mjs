/** The `snapshot` command of a running server. */
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Dataset } from "../support/dataset.mjs";
import { atLeast, atMost, policyScenario, scenario } from "../support/scenario.mjs";
import { MiB, needs, spawnServer, valueOf } from "../support/server.mjs";
import { parseSnapshot } from "./parse.mjs";
import { SNAPSHOTS, WARM, everySize, missesOf, preloading, storeAll } from "./servers.mjs";

const readSnapshot = (server) => readFileSync(join(server.dir, "snapshot"));

scenario("it holds the values, is private, and shows in stats", async (t, start) => {
  const server = await start({ threads: 2, memoryMiB: 4, flash: "64m", args: SNAPSHOTS });
  const client = await storeAll(server, everySize());
  t.equal((await server.stats()).snapshot_last_status, "none");
  t.equal(await client.command("snapshot"), "OK");
  const { items } = parseSnapshot(readSnapshot(server));
  t.equal(items.size, 3006);
  for (const data of everySize()) {
    t.ok(data.indexes.every((index) => items.get(data.key(index)).value.equals(data.value(index))));
  }
  const { mode, size } = statSync(join(server.dir, "snapshot"));
  t.equal(mode & 0o777, 0o600);
  t.notOk(existsSync(join(server.dir, "snapshot.partial")));
  const stats = await server.stats();
  t.has(stats, {
    snapshot_running: 0,
    snapshots_completed: 1,
    snapshot_last_status: "ok",
    snapshot_last_bytes: size,
    snapshot_last_items: 3006,
  });
  atMost(t, Math.abs(stats.snapshot_last_time - stats.time), 60, "seconds since it was taken");
  t.match(await client.command("snapshot elsewhere"), /ERROR/, "a client names no file");

  const others = await Promise.all([1, 2, 3, 4].map(() => server.connect()));
  const replies = await Promise.all(others.map((other) => other.command("snapshot")));
  t.same(new Set(replies), new Set(["OK", "BUSY"]), "one runs at a time");
});

policyScenario("it reads flash by the region, and uploads nothing", async (t, start) => {
  const args = [...SNAPSHOTS, "--tiered_experimental_cooling=false"];
  const server = await start({ flash: "64m", args });
  const client = await storeAll(server, [new Dataset("item", 20_000, 200)]);
  const order = () => client.send("lru_crawler metadump all\r\n").readThrough("END\r\n");
  const before = await order();
  const change = await server.statsChange(() => client.command("snapshot"));
  t.has(change, { snapshots_completed: 1, tiered_total_uploads: 0, tiered_warm_bytes: 0 });
  atLeast(t, change.tiered_disk_reads, 1, "reads");
  atMost(t, change.tiered_disk_reads, 8, "reads for 20,000 values");
  t.ok((await order()) === before, "each item has the place and the marks that it had");
});

policyScenario("on 3 threads it holds a prefix of each client's writes", async (t, start) => {
  const server = await start({ threads: 3, memoryMiB: 8, flash: "256m", args: SNAPSHOTS });
  const writers = [1, 200].map((depth) => new Writer(`depth${depth}`, depth));
  const running = writers.map(async (writer) => writer.run(await server.connect()));
  const client = await server.connect();
  for (let round = 0; round < 6; round++) {
    await Promise.all(writers.map((writer) => writer.nextBatch()));
    const acknowledged = writers.map((writer) => writer.acknowledged);
    t.equal(await client.command("snapshot"), "OK");
    const { items } = parseSnapshot(readSnapshot(server));
    for (const [index, writer] of writers.entries()) {
      const count = writer.prefixIn(items);
      t.ok(count >= acknowledged[index], `${writer.name}: just its first ${count} writes`);
    }
  }
  for (const writer of writers) writer.isStopped = true;
  await Promise.all(running);
});

policyScenario("a client that reads no replies does not hold it up", async (t, start) => {
  const server = await start({ threads: 2, args: SNAPSHOTS });
  const client = await server.connect();
  await client.set("large", valueOf("large", 0, 900_000));
  const stalled = await server.connect();
  stalled.socket.pause();
  stalled.send("get large\r\n".repeat(200));
  await server.untilStats((stats) => stats.get_hits > 0);
  t.equal(await client.command("snapshot"), "OK");
});

scenario("a full disk fails the snapshot and nothing else", async (t, start) => {
  if (!needs(t, "prlimit")) return;
  const server = await start({ threads: 2, flash: "16m", args: SNAPSHOTS });
  const data = [Dataset.ofBytes("tiered", 4 * MiB, 4000)];
  const client = await storeAll(server, data);
  t.equal(await client.command("snapshot"), "OK");
  const old = readSnapshot(server);
  data.push(new Dataset("small", 60_000, 60));
  await storeAll(server, data.slice(1));

  const limitFiles = (bytes) => execFileSync("prlimit", [`-p${server.pid}`, `--fsize=${bytes}:`]);
  for (const roomBytes of [0, 8 * MiB]) {
    limitFiles(roomBytes);
    t.match(await client.command("snapshot"), /^SERVER_ERROR cannot write .*EFBIG/);
    t.ok(readSnapshot(server).equals(old), "the last snapshot is as it was");
    t.notOk(existsSync(join(server.dir, "snapshot.partial")), "the room is given back");
  }
  t.has(await server.stats(), { snapshots_failed: 2, snapshot_last_status: "failed" });
  data[0] = data[0].atVersion(1);
  await storeAll(server, data.slice(0, 1));
  t.equal(await missesOf(server, data), 0);
  limitFiles("unlimited");
  t.equal(await client.command("snapshot"), "OK");
  t.equal(parseSnapshot(readSnapshot(server)).items.size, data[0].count + data[1].count);
});

policyScenario("--snapshot-interval repeats it, and a stop ends it", async (t, start) => {
  const options = { flash: "32m", args: [...WARM, ...SNAPSHOTS, "--snapshot-interval", 1] };
  const server = await start(options);
  const client = await storeAll(server, everySize());
  await server.untilStats((stats) => stats.snapshots_completed >= 2);
  client.send("snapshot\r\n");
  t.equal((await server.stop()).code, 0);
  t.notOk(existsSync(join(server.dir, "snapshot.partial")));
  t.equal(await missesOf(await start({ ...options, dir: server.dir }), everySize()), 0);
});

policyScenario(
  "after a crash, the timer keeps the snapshot until the cache refills",
  async (t, start) => {
    const first = await start({ args: SNAPSHOTS });
    const data = new Dataset("item", 100, [10]);
    t.equal(await (await storeAll(first, [data])).command("snapshot"), "OK");
    await first.stop("SIGKILL");

    const env = preloading("hurry-timers.cjs");
    const args = [...SNAPSHOTS, "--snapshot-interval", 2000];
    const second = await start({ dir: first.dir, args, env });
    await second.untilLogged(/Keeping the old snapshot .* of 100 items/);
    await storeAll(second, [new Dataset("new", 49, [10])]);
    t.equal(parseSnapshot(readSnapshot(second)).items.size, 100);
    t.has(await second.stats(), { snapshot_running: 0, snapshots_completed: 0 });
    await storeAll(second, [new Dataset("last", 1, [10])]);
    await second.untilStats((stats) => stats.snapshots_completed > 0);
    t.equal(parseSnapshot(readSnapshot(second)).items.size, 50);
  },
);

policyScenario("a place that cannot be written is refused at the start", async (t) => {
  const server = spawnServer(t, { args: ["--snapshot-file", "nowhere/snapshot"] });
  t.not((await server.exited).code, 0);
  t.match(server.log, /Cannot write snapshots to .*nowhere\/snapshot: .*ENOENT.*Give/);
});

/** Write number `n` gives key `n % KEYS` the version `n`. */
class Writer {
  static KEYS = 3000;
  acknowledged = 0;
  isStopped = false;
  #onBatch;

  constructor(name, depth) {
    Object.assign(this, { name, depth });
  }

  async run(client) {
    while (!this.isStopped) {
      const parts = Array.from({ length: this.depth }, (_, index) => {
        const { key, value } = this.#write(this.acknowledged + index);
        return [`ms ${key} ${value.length} q\r\n`, value, "\r\n"];
      });
      const refusals = await client.exchange(...parts.flat());
      if (refusals !== "") throw new Error(refusals);
      this.acknowledged += this.depth;
      this.#onBatch?.();
    }
  }

  nextBatch() {
    return new Promise((resolve) => (this.#onBatch = resolve));
  }

  /** How many writes made these items. It throws if they are no prefix. */
  prefixIn(items) {
    const own = [...items].filter(([key]) => key.startsWith(`${this.name}:`));
    const versions = own.map(([, { value }]) => Number(value.toString("latin1").split("#")[1]));
    const count = Math.max(...versions) + 1;
    for (let number = Math.max(0, count - Writer.KEYS); number < count; number++) {
      const { key, value } = this.#write(number);
      if (items.get(key)?.value.equals(value)) continue;
      throw new Error(`${this.name}: write ${count - 1} is there, and write ${number} is not`);
    }
    return count;
  }

  #write(number) {
    const key = `${this.name}:${number % Writer.KEYS}`;
    return { key, value: valueOf(key, number, [40, 200, 4000, 4000, 20_000][number % 7] ?? 900) };
  }
}
