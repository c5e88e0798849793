import { cpSync, readdirSync } from "node:fs";
import tap from "tap";
import { Dataset } from "../support/dataset.mjs";
import { scratch, spawnServer, startServer } from "../support/server.mjs";
import { inOrder, killAtEachStep } from "./killing.mjs";
import { WARM, missesOf, preloading, storeAll } from "./servers.mjs";

tap.setTimeout(300_000);

const OPTIONS = { flash: "8m", flashOnly: true, args: WARM };
const OLD = new Dataset("item", 300, [20, 4000]);

const first = await startServer(tap, OPTIONS);
await storeAll(first, [OLD]);
await first.stop();

/** The next start has just these items, or else none and a reason. */
async function nextStartHas(t, dir, data) {
  const server = await startServer(t, { ...OPTIONS, dir });
  t.equal((await server.stats()).curr_items, data?.count ?? 0);
  if (data === undefined) t.match(server.log, /Starting empty: the last run did not stop in order/);
  else t.equal(await missesOf(server, [data]), 0);
  await server.stop("SIGKILL");
}

tap.test("killed at any step of a start, the state is whole or gone", async (t) => {
  const steps = await killAtEachStep(t, {
    ...OPTIONS,
    dir: first.dir,
    from: "",
    act: (server) => server.listening(),
    check: (dir, taken) => nextStartHas(t, dir, taken.includes("unlink state") ? undefined : OLD),
  });
  inOrder(t, steps, [
    ...["unlink state", "fsync .", "write flash-0000.dcf", "fdatasync flash-0000.dcf"],
    "loadState",
  ]);
});

tap.test("killed amid a change of -t, it leaves no value and no old file", async (t) => {
  const dir = scratch(t);
  cpSync(first.dir, dir, { recursive: true });
  // The first worker is loading when the second is about to be told to.
  const env = preloading("kill-at-step.cjs", { STEPS_FROM: "loadState", KILL_AT_STEP: 2 });
  const server = spawnServer(t, { ...OPTIONS, dir, threads: 2, env });
  t.equal((await server.exited).signal, "SIGKILL");
  t.match(server.log, /Changing from -t 1 to -t 2/);
  await nextStartHas(t, dir, undefined);
  t.same(
    readdirSync(dir).filter((name) => name.startsWith("flash")),
    ["flash-0000.dcf"],
  );
});

tap.test("killed at any step of a stop, no overwritten or deleted value comes back", async (t) => {
  const fresh = OLD.atVersion(1).where((index) => index % 3 !== 0);
  const steps = await killAtEachStep(t, {
    ...OPTIONS,
    dir: first.dir,
    from: "closeConnections",
    async act(server) {
      await server.listening();
      await OLD.where((index) => index % 3 === 0).delete(await storeAll(server, [fresh]));
      await server.stop();
    },
    check: (dir, taken) =>
      nextStartHas(t, dir, taken.includes("rename state.partial") ? fresh : undefined),
  });
  inOrder(t, steps, [
    ...["saveState", "fdatasync flash-0000.dcf", "write state.partial"],
    ...["fdatasync state.partial", "rename state.partial", "fsync ."],
  ]);
});
