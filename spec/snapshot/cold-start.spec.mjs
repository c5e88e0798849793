/** When a state cannot be trusted, the server starts empty and says why. */
import { execFileSync } from "node:child_process";
import { copyFileSync, cpSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { policyScenario } from "../support/scenario.mjs";
import { MiB, needs, scratch, spawnServer } from "../support/server.mjs";
import { DAMAGES, WARM, everySize, missesOf, rewrite, storeAll } from "./servers.mjs";

const OPTIONS = { flash: "16m", flashOnly: true, args: WARM };
const DATA = everySize().slice(0, 1);

/** Returns a function that gives copies of a stopped server's folder. */
async function savedFolder(t, start) {
  const server = await start(OPTIONS);
  await storeAll(server, DATA);
  await server.stop();
  return () => {
    const dir = scratch(t);
    cpSync(server.dir, dir, { recursive: true });
    return dir;
  };
}

async function startsEmpty(t, start, dir, why) {
  const server = await start({ ...OPTIONS, dir });
  t.match(server.log, new RegExp(`Starting empty: .*${why.source}`));
  t.equal((await server.stats()).curr_items, 0);
  return server;
}

policyScenario("a damaged, cut-short or newer state", async (t, start) => {
  const copy = await savedFolder(t, start);
  for (const [, damage, cause] of DAMAGES) {
    const dir = copy();
    rewrite(join(dir, "state"), damage);
    const server = await startsEmpty(t, start, dir, cause);
    await storeAll(server, DATA);
    t.equal(await missesOf(server, DATA), 0, "it serves as any other");
  }
});

policyScenario("a state that does not match the flash files", async (t, start) => {
  const copy = await savedFolder(t, start);
  let dir = copy();
  rmSync(join(dir, "flash-0000.dcf"));
  await startsEmpty(t, start, dir, /does not match.*has been replaced/);

  dir = copy();
  truncateSync(join(dir, "flash-0000.dcf"), MiB);
  await startsEmpty(t, start, dir, /does not match.*cut short/);

  dir = copy();
  copyFileSync(join(dir, "state"), join(dir, "backup"));
  const crashed = await start({ ...OPTIONS, dir });
  t.equal(await missesOf(crashed, DATA), 0, "the files may be moved together");
  await crashed.stop("SIGKILL");
  copyFileSync(join(dir, "backup"), join(dir, "state"));
  await startsEmpty(t, start, dir, /does not match.*another run has used/);
});

policyScenario("a crash never brings back what the state held", async (t, start) => {
  const dir = (await savedFolder(t, start))();
  await (await start({ ...OPTIONS, dir })).stop("SIGKILL");
  await startsEmpty(t, start, dir, /the last run did not stop in order/);
});

policyScenario(
  "a file that is not ours is set aside, and one in use is refused",
  async (t, start) => {
    const dir = scratch(t);
    writeFileSync(join(dir, "state"), "something else");
    const server = await startsEmpty(t, start, dir, /not a dashcached/);
    t.match(server.log, /Moved .*state to .*state\.foreign/);
    t.equal(readFileSync(join(dir, "state.foreign"), "utf8"), "something else");

    const second = spawnServer(t, { dir, args: WARM });
    t.not((await second.exited).code, 0);
    t.match(second.log, /Cannot use the state file .*: another server is using it/);
  },
);

policyScenario("a stop that finds the disk full says so, and leaves no state", async (t, start) => {
  if (!needs(t, "prlimit")) return;
  const server = await start({ args: WARM });
  await storeAll(server, DATA);
  execFileSync("prlimit", [`-p${server.pid}`, `--fsize=${MiB}:`]);
  t.ok((await server.stop()).code > 0);
  t.match(server.log, /Cannot save the state .*EFBIG.*The next start will be empty/);
  await startsEmpty(t, start, server.dir, /there is no saved state/);
});
