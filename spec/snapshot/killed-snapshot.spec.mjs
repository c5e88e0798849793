import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import tap from "tap";
import { Dataset } from "../support/dataset.mjs";
import { startServer } from "../support/server.mjs";
import { inOrder, killAtEachStep } from "./killing.mjs";
import { parseSnapshot } from "./parse.mjs";
import { RESTORE, SNAPSHOTS, missesOf, storeAll } from "./servers.mjs";

tap.setTimeout(300_000);

tap.test("killed at any step of a snapshot, the file is the old or the new, whole", async (t) => {
  const options = { flash: "8m", flashOnly: true, args: SNAPSHOTS };
  const old = new Dataset("item", 600, [20, 4000]);
  const fresh = old.atVersion(1);
  const first = await startServer(t, options);
  await (await storeAll(first, [old])).command("snapshot");
  await first.stop();
  const oldFile = readFileSync(join(first.dir, "snapshot"));
  let abandoned;

  const steps = await killAtEachStep(t, {
    ...options,
    dir: first.dir,
    from: "^write snapshot",
    async act(server) {
      await server.listening();
      await (await storeAll(server, [fresh])).command("snapshot");
    },
    check(dir, taken) {
      const file = readFileSync(join(dir, "snapshot"));
      if (!taken.includes("rename snapshot.partial")) {
        abandoned = dir;
        return t.ok(file.equals(oldFile), "the old one");
      }
      const { items } = parseSnapshot(file);
      const isFresh = (index) => items.get(fresh.key(index)).value.equals(fresh.value(index));
      t.ok(fresh.indexes.every(isFresh), "the new one");
    },
  });
  inOrder(t, steps, [
    ...["awaitSnapshot", "write snapshot.partial", "fdatasync snapshot.partial"],
    ...["rename snapshot.partial", "fsync ."],
  ]);

  t.ok(existsSync(join(abandoned, "snapshot.partial")));
  const next = await startServer(t, {
    ...options,
    dir: abandoned,
    args: [...SNAPSHOTS, ...RESTORE],
  });
  t.equal(await missesOf(next, [old]), 0);
  t.notOk(existsSync(join(abandoned, "snapshot.partial")), "the next start clears up");
});
