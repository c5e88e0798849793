import { join } from "node:path";
import { Dataset } from "../support/dataset.mjs";
import { policyScenario } from "../support/scenario.mjs";
import { MiB, scratch } from "../support/server.mjs";
import { RESTORE, SNAPSHOTS, WARM, inspect, preloading, storeAll } from "./servers.mjs";

policyScenario("long saves, loads and checks say how far they are", async (t, start) => {
  const env = preloading("hurry-timers.cjs");
  const options = { dir: scratch(t), env, args: [...WARM, ...SNAPSHOTS] };
  const first = await start(options);
  const client = await storeAll(first, [Dataset.ofBytes("item", 16 * MiB, 4000)]);
  t.equal(await client.command("snapshot"), "OK");
  await first.stop();
  t.match(first.log, /Writing the snapshot .*: [\d.]+ \w+ so far\./);
  t.match(first.log, /Saving the state .*: [\d.]+ \w+ so far\./);

  for (const [args, line] of [
    [WARM, /Loading the state .*: \d+%\./],
    [RESTORE, /Restoring .*: \d+%\./],
  ]) {
    const server = await start({ ...options, args });
    await server.stop("SIGKILL");
    t.match(server.log, line);
  }
  t.match(inspect(join(options.dir, "snapshot"), env).stderr, /Checking .*: \d+%\./);
});
