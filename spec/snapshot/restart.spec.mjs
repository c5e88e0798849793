/** What a warm restart keeps. */
import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { Dataset } from "../support/dataset.mjs";
import { atMost, policyScenario, scenario } from "../support/scenario.mjs";
import { MiB, scratch } from "../support/server.mjs";
import { SNAPSHOTS, WARM, everySize, inspect, missesOf, storeAll } from "./servers.mjs";

policyScenario("every way of stopping keeps every item", async (t, start) => {
  const dir = scratch(t);
  const state = join(dir, "state");
  const options = { dir, threads: 2, memoryMiB: 8, flash: "128m", args: WARM };
  const kept = [...everySize(), Dataset.ofBytes("bulk", 12 * MiB, 4000)];
  let server = await start(options);
  t.match(server.log, /Starting empty: there is no saved state/);
  await storeAll(server, kept);
  for (const how of ["SIGTERM", "SIGINT", "SIGUSR1", "shutdown"]) {
    // These are still on their way to flash when the stop comes.
    const client = await server.connect();
    kept.push(new Dataset(how, 200, 4000));
    await kept.at(-1).store(client);
    if (how === "shutdown") client.send("shutdown\r\n");
    else server.signal(how);
    t.same(await server.exited, { code: 0, signal: null }, how);
    t.equal(statSync(state).mode & 0o777, 0o600);
    atMost(t, statSync(state).size, 2 * MiB, "values on flash stay there; the state's bytes");
    server = await start({ ...options, args: [...WARM, "-A"] });
    t.notOk(existsSync(state), "the state is used up");
  }
  t.equal(await missesOf(server, kept), 0);
  const count = kept.reduce((sum, data) => sum + data.count, 0);
  t.match(server.log, `Warm start from ${state}: ${count} items`);
  t.equal((await server.stats()).curr_items, count);
});

policyScenario("a RAM cache restarts warm, and inspect describes its state", async (t, start) => {
  const options = { dir: scratch(t), args: WARM };
  const first = await start(options);
  await storeAll(first, everySize());
  await first.stop();
  const { status, stdout } = inspect(join(options.dir, "state"));
  t.equal(status, 0);
  t.match(stdout, /Kind: +state[^]*Items: +3006, 0 of them[^]*Checksums: +all OK/);
  t.equal(await missesOf(await start(options), everySize()), 0);
});

scenario("flash that was taken over is cleaned, reused and saved as any", async (t, start) => {
  const options = { dir: scratch(t), memoryMiB: 4, flash: "24m", args: [...WARM, ...SNAPSHOTS] };
  const data = Dataset.ofBytes("item", 8 * MiB, [300, 4000, 4000, 9000]);
  const [still, busy] = [data.where((i) => i % 3 === 0), data.where((i) => i % 3 !== 0)];
  const first = await start(options);
  await storeAll(first, [data, ...everySize("other").slice(1)]);
  await first.stop();

  const second = await start(options);
  const versions = [1, 2, 3, 4, 5, 6].map((version) => busy.atVersion(version));
  const client = await storeAll(second, versions);
  t.equal(await client.command("snapshot"), "OK");
  const kept = [still, versions.at(-1), ...everySize("other").slice(1)];
  t.equal(await missesOf(second, kept), 0);
  await second.stop();
  t.equal(await missesOf(await start(options), kept), 0);
});
