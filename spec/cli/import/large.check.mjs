/**
 * `npm run test:import`: 2 million items from the `memcached` on the PATH, many of them on its
 * flash. It takes a minute or two, and 3 GB of disk.
 */
import t from "tap";
import { startServer } from "../../support/server.mjs";
import { dump, runImport, storeItems, wrongItems, wrongLifetimes } from "./items.mjs";

const ITEMS = 2_000_000;
const SLACK_SECONDS = 600;

t.setTimeout(SLACK_SECONDS * 1000);
t.test("they arrive whole", { timeout: SLACK_SECONDS * 1000 }, async (t) => {
  const args = ["-o", "ext_item_size=512,ext_item_age=0,ext_max_sleep=1000"];
  const from = await startServer(t, { mode: "memcached", memoryMiB: 2048, flash: "1536m", args });
  const to = await startServer(t, { threads: 2, memoryMiB: 512, flash: "2g" });
  await storeItems(await from.connect(), ITEMS);
  await from.untilStats((stats) => stats.extstore_objects_written > ITEMS / 10);
  const before = await dump(await from.connect());
  t.equal(before.size, ITEMS);

  const run = await runImport(from.address, to.address);
  t.match(run, { code: 0, stdout: /^Copied 2,000,000 of 2,000,000 items/ });
  const { version, get_extstore: fromFlash } = await from.stats();
  t.ok(fromFlash > ITEMS / 10, `${fromFlash} came from the flash of ${version}. ${run.stdout}`);
  t.same(wrongLifetimes(before, await dump(await to.connect()), SLACK_SECONDS), []);
  t.same(await wrongItems(await to.connect(), ITEMS), []);
});
