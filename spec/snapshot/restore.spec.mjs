/** `--restore`, and `inspect`. */
import { copyFileSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import tap from "tap";
import { Dataset } from "../support/dataset.mjs";
import { atLeast, atMost, policyScenario } from "../support/scenario.mjs";
import { MiB, scratch, spawnServer, startServer } from "../support/server.mjs";
import { DAMAGES, RESTORE, SNAPSHOTS, WARM, everySize, inspect, missesOf } from "./servers.mjs";
import { rewrite, storeAll } from "./servers.mjs";

const DATA = [...everySize(), Dataset.ofBytes("bulk", 12 * MiB, 4000)];
const COUNT = DATA.reduce((sum, data) => sum + data.count, 0);

const source = await startServer(tap, { threads: 2, memoryMiB: 8, flash: "64m", args: SNAPSHOTS });
await (await storeAll(source, DATA)).command("snapshot");
await source.stop();

/** A new folder that holds nothing but the snapshot. */
function seeded(t) {
  const dir = scratch(t);
  copyFileSync(join(source.dir, "snapshot"), join(dir, "snapshot"));
  return dir;
}

policyScenario(
  "it seeds another host, with any -t and less RAM than its size",
  async (t, start) => {
    for (const options of [
      { threads: 1, memoryMiB: 4, flash: "64m" },
      { threads: 3, memoryMiB: 6, flash: "96m" },
      { threads: 2, memoryMiB: 64 },
    ]) {
      const server = await start({ ...options, dir: seeded(t), args: RESTORE });
      t.match(server.log, new RegExp(`Restored .*, as of 2.*: ${COUNT} items in [\\d.]+ s\\.`));
      t.equal(await missesOf(server, DATA), 0, JSON.stringify(options));
    }
  },
);

policyScenario("with too little room it keeps what fits, whole", async (t, start) => {
  for (const args of [[], ["-M"]]) {
    const server = await start({ memoryMiB: 8, dir: seeded(t), args: [...RESTORE, ...args] });
    const stats = await server.stats();
    atLeast(t, stats.bytes, 6 * MiB, "bytes in use");
    atMost(t, stats.bytes, 8 * MiB, "bytes in use");
    t.equal(await missesOf(server, DATA), COUNT - stats.curr_items);
    t.match(server.log, `${COUNT - stats.curr_items} did not fit`);
  }
});

policyScenario("it is never implicit, and a bad file is refused at no cost", async (t, start) => {
  const dir = seeded(t);
  const options = { dir, flash: "16m", flashOnly: true, args: [...WARM, ...SNAPSHOTS] };
  const kept = [new Dataset("kept", 100, 4000)];
  const first = await start(options);
  t.equal((await first.stats()).curr_items, 0);
  await storeAll(first, kept);
  await first.stop();

  for (const [name, damage, cause] of DAMAGES) {
    copyFileSync(join(source.dir, "snapshot"), join(dir, "snapshot"));
    rewrite(join(dir, "snapshot"), damage);
    // With a state to lose, the whole file is checked first. Without, it is checked as it loads.
    const others = name === "a flipped bit" ? [{ dir, threads: 2, args: [] }] : [];
    for (const each of [options, ...others]) {
      const server = spawnServer(t, {
        ...each,
        mode: first.mode,
        args: [...each.args, ...RESTORE],
      });
      await t.rejects(server.listening(), /ended instead/, name);
      t.not(server.exit.code, 0);
      t.match(server.log, new RegExp(`Cannot restore .*snapshot: .*${cause.source}.*\n$`));
    }
  }
  t.equal(await missesOf(await start(options), kept), 0, "the state is still good");
});

tap.test("--restore takes the place of a state, and loads none", async (t) => {
  const options = { dir: seeded(t), flash: "64m", args: WARM };
  const first = await startServer(t, options);
  await storeAll(first, [new Dataset("old", 10, 100)]);
  await first.stop();
  const wrong = spawnServer(t, { dir: options.dir, args: ["--restore", "state"] });
  await wrong.exited;
  t.match(wrong.log, /Cannot restore .*state: it is a state file/);

  const second = await startServer(t, { ...options, args: [...WARM, ...RESTORE] });
  t.match(second.log, /Discarding the saved state/);
  t.notOk(existsSync(join(options.dir, "state")));
  t.equal((await second.stats()).curr_items, COUNT);
});

tap.test("inspect verifies a file and summarises it", async (t) => {
  const path = join(seeded(t), "snapshot");
  const { status, stdout } = inspect(path);
  t.equal(status, 0);
  t.match(stdout, /Kind: +snapshot[^]*Format: +version 2[^]*Shards: +2\n/);
  t.match(stdout, new RegExp(`Items: +${COUNT}\n[^]*Checksums: +all OK\n$`));

  const fails = (file, cause) => {
    const result = inspect(file);
    t.has(result, { status: 1, stdout: "" });
    t.match(result.stderr, new RegExp(`^[^\n]* fails the check: .*${cause.source}.*\n$`));
  };
  for (const [, damage, cause] of DAMAGES) {
    const damaged = join(seeded(t), "snapshot");
    rewrite(damaged, damage);
    fails(damaged, cause);
  }
  writeFileSync(path, "some text");
  fails(path, /not a dashcached/);
  fails(`${path}.missing`, /ENOENT/);
});
