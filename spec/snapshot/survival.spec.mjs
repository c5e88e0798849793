/** What an item keeps besides its value, by a warm restart and by a snapshot alike. */
import { join } from "node:path";
import { atLeast, atMost, policyScenario } from "../support/scenario.mjs";
import { scratch, valueOf } from "../support/server.mjs";
import { RESTORE, SNAPSHOTS, WARM, describeAll, inspect, later, newTokens } from "./servers.mjs";
import { storeMetaItems } from "./servers.mjs";

const WAYS = {
  "a restart": { file: "state", first: WARM, next: WARM, save: (server) => server.stop() },
  "a change of -t": {
    file: "state",
    first: WARM,
    next: [...WARM, "-t", 3],
    save: (server) => server.stop(),
  },
  "a restore": {
    file: "snapshot",
    first: SNAPSHOTS,
    next: [...SNAPSHOTS, ...RESTORE],
    async save(server) {
      await (await server.connect()).command("snapshot");
      await server.stop("SIGKILL");
    },
  },
};

for (const [name, way] of Object.entries(WAYS)) {
  policyScenario(
    `flags, tokens, meta state, expiry and a flush survive ${name}`,
    async (t, start) => {
      const options = { dir: scratch(t), threads: 2, flash: "32m", flashOnly: true };
      const first = await start({ ...options, args: way.first });
      let client = await first.connect();
      const keys = await storeMetaItems(client);
      for (const size of [5, 2000]) {
        await client.set(`brief${size}`, valueOf("brief", 0, size), { exptime: 400 });
        await client.set(`lasting${size}`, valueOf("lasting", 0, size), { exptime: 5000 });
      }
      const oldTokens = await newTokens(client);
      await client.command("flush_all 1000");
      await first.settled();
      const before = await describeAll(client, keys);
      // Asking has won the stale items.
      for (const size of [5, 2000]) {
        before[`stale${size}`].flags.c = await invalidate(client, `stale${size}`);
      }
      await way.save(first);

      const second = await start({ ...options, args: way.next, env: later(500) });
      client = await second.connect();
      t.match(second.log, "2 had expired");
      atLeast(t, Number((await client.meta("mg plain2000 l u")).flags.l), 499, "seconds idle");
      t.same(await describeAll(client, keys), before);
      t.match(before, {
        flags2000: { code: "VA", flags: { f: "4294967295", h: "0" } },
        chosen2000: { flags: { c: "18446744073709551615" } },
        fetched2000: { flags: { h: "1" } },
        stale2000: { flags: { X: "", W: "" } },
        won2000: { flags: { X: "", Z: "" } },
      });
      for (const size of [5, 2000]) {
        t.equal(await client.get(`brief${size}`), undefined, "what expired meanwhile is gone");
        const ttl = Number((await client.meta(`mg lasting${size} t`)).flags.t);
        atMost(t, ttl, 4501, "seconds to live");
        atLeast(t, ttl, 4400, "seconds to live");
      }
      const casLine = `cas plain2000 0 0 1 ${before.plain2000.flags.c}\r\nx`;
      t.equal(await client.command(casLine), "STORED", "an old token is still good");
      const highest = oldTokens.reduce((a, b) => (a > b ? a : b));
      const areNew = (await newTokens(client)).every((token) => token > highest);
      t.ok(areNew, "new tokens are above the old");

      await way.save(second);
      t.match(
        inspect(join(options.dir, way.file)).stdout,
        /flush_all at/,
        "the flush is still due",
      );
      const third = await start({ ...options, args: way.next, env: later(1002) });
      t.equal((await third.stats()).curr_items, 0, "and happens even while no server runs");
    },
  );
}

policyScenario("lifetimes hold when the clock is set back", async (t, start) => {
  const options = { dir: scratch(t), flash: "8m", flashOnly: true, args: WARM };
  const first = await start(options);
  let client = await first.connect();
  await client.set("small", "x", { exptime: 400 });
  await client.set("large", valueOf("large", 0, 2000), { exptime: 400 });
  await client.set("endless", "x");
  await client.command("flush_all 1000");
  await first.stop();

  const second = await start({ ...options, env: later(-3600) });
  t.match(second.log, /set back 3600 s/);
  client = await second.connect();
  for (const key of ["small", "large"]) {
    const ttl = Number((await client.meta(`mg ${key} t`)).flags.t);
    t.ok(ttl > 300 && ttl <= 400, `${key} has ${ttl} s to live`);
  }
  t.equal((await client.meta("mg endless t")).flags.t, "-1");
  await second.stop();
  const third = await start({ ...options, env: later(-3600 + 1002) });
  t.equal((await third.stats()).curr_items, 0, "the flush has moved too");
});

policyScenario("a restore does not repeat tokens made after the snapshot", async (t, start) => {
  const first = await start({ threads: 3, args: SNAPSHOTS });
  const client = await first.connect();
  await client.command("snapshot");
  const lost = await newTokens(client);
  await first.stop("SIGKILL");
  const second = await start({ dir: first.dir, args: RESTORE });
  const [lowest] = await newTokens(await second.connect());
  t.ok(lost.every((token) => token < lowest));
});

/** Makes an item stale, with its win still to be had. Returns its new token. */
async function invalidate(client, key) {
  await client.meta(`md ${key} I`);
  return /cas=(\d+)/.exec(await client.command(`me ${key}`))[1];
}
