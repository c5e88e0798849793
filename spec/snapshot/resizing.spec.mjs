/** A warm restart with other flags than the run that saved the state. */
import { statSync } from "node:fs";
import { join } from "node:path";
import { Dataset } from "../support/dataset.mjs";
import { atLeast, atMost, policyScenario } from "../support/scenario.mjs";
import { MiB, scratch } from "../support/server.mjs";
import { WARM, everySize, missesOf, storeAll } from "./servers.mjs";

/** Each call stops the last server, and starts another on its files with these changes. */
function restarter(t, start, options) {
  const current = { dir: scratch(t), args: WARM, ...options };
  let server;
  return async (changes) => {
    if (server) t.equal((await server.stop()).code, 0);
    return (server = await start(Object.assign(current, changes)));
  };
}

policyScenario("-m: a larger one keeps all, and a smaller one what fits", async (t, start) => {
  const restart = restarter(t, start, { memoryMiB: 16 });
  const data = new Dataset("item", 30_000, 300);
  await storeAll(await restart(), [data]);
  t.equal(await missesOf(await restart({ memoryMiB: 32 }), [data]), 0);

  const small = await restart({ memoryMiB: 4 });
  const stats = await small.stats();
  atMost(t, stats.bytes + stats.hash_bytes, 4 * MiB, "bytes in use");
  atLeast(t, stats.bytes + stats.hash_bytes, 3.5 * MiB, "bytes in use");
  t.equal(await missesOf(small, [data]), data.count - stats.curr_items);
  t.match(small.log, `${data.count - stats.curr_items} did not fit`);
});

policyScenario(
  "flash that is added takes what RAM no longer holds, and can grow",
  async (t, start) => {
    const restart = restarter(t, start, { memoryMiB: 32, threads: 2 });
    const data = [...everySize(), Dataset.ofBytes("bulk", 6 * MiB, 4000)];
    await storeAll(await restart(), data);
    t.equal(await missesOf(await restart({ memoryMiB: 4, flash: "32m" }), data), 0);

    const grown = await restart({ flash: "160m" });
    data.push(Dataset.ofBytes("more", 32 * MiB, 8000));
    await storeAll(grown, data.slice(-1));
    t.equal(await missesOf(grown, data), 0);
  },
);

policyScenario("smaller flash keeps what lies within it", async (t, start) => {
  const restart = restarter(t, start, { flash: "48m", flashOnly: true });
  const data = Dataset.ofBytes("item", 16 * MiB, [4000, 4000, 100_000]);
  await storeAll(await restart(), [data]);
  const shrunk = await restart({ flash: "8m" });
  atMost(t, statSync(join(shrunk.dir, "flash-0000.dcf")).size, 8 * MiB, "the file's bytes");
  const misses = await missesOf(shrunk, [data]);
  atLeast(t, data.count - misses, data.count / 3, "items kept");
  t.equal((await shrunk.stats()).tiered_checksum_errors, 0);
});

policyScenario("another -t keeps the saved shards, and says how to change it", async (t, start) => {
  const restart = restarter(t, start, { threads: 2, flash: "64m", flashOnly: true });
  await storeAll(await restart(), everySize());
  for (const threads of [1, 3]) {
    const server = await restart({ threads });
    t.match(server.log, new RegExp(`Keeping -t 2.* to ${threads}, .*snapshot.*--restore`));
    t.equal((await server.stats()).threads, 2);
    t.equal(await missesOf(server, everySize()), 0);
  }
});

policyScenario("a smaller -I drops the items that are over it", async (t, start) => {
  const restart = restarter(t, start, { flash: "16m", flashOnly: true });
  const data = new Dataset("item", 10, [4000, 700_000]);
  await storeAll(await restart(), [data]);
  const server = await restart({ args: [...WARM, "-I", "600k"] });
  t.equal((await server.stats()).curr_items, 5);
  t.equal(await missesOf(server, [data.where((index) => index % 2 === 0)]), 0);
});
