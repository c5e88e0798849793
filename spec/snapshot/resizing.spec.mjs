/** A warm restart with other flags than the run that saved the state. */
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { overheadBytes } from "../../dist/server/process/footprint.js";
import { Dataset } from "../support/dataset.mjs";
import { atLeast, atMost, policyScenario, withinMemoryBound } from "../support/scenario.mjs";
import { MiB, scratch } from "../support/server.mjs";
import { WARM, everySize, missesOf, preloading, rewrite, storeAll } from "./servers.mjs";

const flashFilesIn = (dir) => readdirSync(dir).filter((name) => name.endsWith(".dcf"));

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

policyScenario(
  "another -t takes every item over, from a log that has wrapped",
  async (t, start) => {
    const args = [...WARM, "-I", "3m"];
    const restart = restarter(t, start, { threads: 2, memoryMiB: 12, flash: "64m", args });
    const churn = Dataset.ofBytes("churn", 14 * MiB, [4000, 9000, 100_000, 200_000]);
    const data = [...everySize(), new Dataset("vast", 2, 2_500_000), churn.atVersion(4)];
    const first = await restart();
    await storeAll(
      first,
      [0, 1, 2, 3].map((version) => churn.atVersion(version)),
    );
    const gone = new Dataset("gone", 100, 4000);
    await gone.delete(await storeAll(first, [gone, ...data]));

    for (const threads of [3, 1]) {
      const server = await restart({ threads });
      t.match(server.log, new RegExp(`Changing from -t \\d to -t ${threads}, which copies`));
      t.equal((await server.stats()).threads, threads);
      t.equal(await missesOf(server, [...data, gone]), gone.count);
      t.equal(flashFilesIn(server.dir).length, threads);
      withinMemoryBound(t, server);
    }
  },
);

policyScenario("a change of -t leaves out what is damaged on flash", async (t, start) => {
  const options = { dir: scratch(t), flash: "32m", flashOnly: true, args: WARM };
  const data = new Dataset("item", 6, [4000, 100_000, 700_000]);
  const first = await start(options);
  await storeAll(first, [data]);
  await first.stop();
  rewrite(join(options.dir, "flash-0000.dcf"), (bytes) => {
    for (const index of [0, 1, 2])
      bytes[bytes.indexOf(data.value(index).subarray(0, 99)) + 3000] ^= 1;
  });
  const server = await start({ ...options, threads: 2 });
  t.match(server.log, /3 items in .* 3 did not fit or had no value/);
  t.equal(await missesOf(server, [data]), 3);
});

policyScenario(
  "with no disk to move values through, -t stays, and -m fits it",
  async (t, start) => {
    const restart = restarter(t, start, { threads: 2, flash: "64m", flashOnly: true });
    await storeAll(await restart(), everySize());
    const limitMiB = overheadBytes({ threads: 2 }) / MiB + 40;
    const args = [...WARM, "--process-memory", limitMiB];
    const server = await restart({ threads: 1, args, env: preloading("full-disk.cjs") });
    t.match(server.log, /Keeping -t 2, .* only -m 40 MiB .* -t 1 needs .* more of free disk/);
    t.has(await server.stats(), { threads: 2, limit_maxbytes: 40 * MiB });
    t.equal(await missesOf(server, everySize()), 0);
  },
);

policyScenario("a smaller -I drops the items that are over it", async (t, start) => {
  const restart = restarter(t, start, { flash: "16m", flashOnly: true });
  const data = new Dataset("item", 10, [4000, 700_000]);
  await storeAll(await restart(), [data]);
  const server = await restart({ args: [...WARM, "-I", "600k"] });
  t.equal((await server.stats()).curr_items, 5);
  t.equal(await missesOf(server, [data.where((index) => index % 2 === 0)]), 0);
});
