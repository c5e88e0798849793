/**
 * Writes the fixtures of a new format version: `node spec/snapshot/make-fixtures.mjs`. It leaves
 * those of a version that has some alone, since they stand for files that users have.
 */
import { mkdirSync, readFileSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import tap from "tap";
import { FORMAT_VERSION } from "../../dist/snapshot/header.js";
import { startServer } from "../support/server.mjs";
import { FILES, FLUSH_AT_SECONDS, ITEMS, SERVER, WRITTEN_AT_SECONDS } from "./fixture-items.mjs";
import { CROWDED, startingAt } from "./fixture-items.mjs";
import { SNAPSHOTS, WARM, preloading } from "./servers.mjs";

const folder = new URL(`../fixtures/v${FORMAT_VERSION}/`, import.meta.url);
// This throws if the version has its fixtures.
mkdirSync(folder);
mkdirSync(new URL("crowded/state.crash", folder), { recursive: true });
tap.setTimeout(300_000);

async function store(server, items) {
  const client = await server.connect();
  for (const { key, value, clientFlags, expiresAt, cas, isBinary } of items) {
    const flags = `F${clientFlags} T${expiresAt} E${cas}${isBinary ? " b" : ""}`;
    await client.meta(`ms ${key} ${value.length} ${flags}`, value);
  }
  await server.settled();
  for (const { key, cas, isStale, isDeleted } of items) {
    if (isStale) await client.meta(`md ${key} I E${cas}`);
    if (isDeleted) await client.meta(`md ${key}`);
  }
  return client;
}

function pack({ dir }, names, prefix = "") {
  for (const name of names) {
    const packed = gzipSync(readFileSync(join(dir, name)), { level: 9 });
    writeFileSync(new URL(`${prefix}${name}.gz`, folder), packed);
  }
}

tap.test(`the fixtures of version ${FORMAT_VERSION}`, async (t) => {
  const env = startingAt(WRITTEN_AT_SECONDS);
  const server = await startServer(t, { ...SERVER, env, args: [...WARM, ...SNAPSHOTS] });
  const client = await store(server, ITEMS);
  t.equal(await client.command(`flush_all ${FLUSH_AT_SECONDS}`), "OK");
  t.equal((await server.settled()).curr_items, ITEMS.length);
  t.equal(await client.command("snapshot"), "OK");
  t.equal((await server.stop()).code, 0);
  pack(server, FILES);
});

tap.test("and those with cold keys and a crash", async (t) => {
  const env = preloading("crash/faults.cjs", { FAULT: "sameBoot" });
  const options = { ...CROWDED.server, env, args: [...CROWDED.args, "exact"] };
  const crashed = await startServer(t, options);
  await store(crashed, CROWDED.items);
  await crashed.settled();
  await crashed.stop("SIGKILL");
  const names = readdirSync(join(crashed.dir, "state.crash"));
  pack(
    crashed,
    names.map((name) => `state.crash/${name}`),
    "crowded/",
  );
  const server = await startServer(t, { ...options, dir: crashed.dir });
  t.ok((await server.stats()).tiered_cold_keys > 1000);
  t.equal((await server.stop()).code, 0);
  pack(server, ["state", "flash-0000.dcf"], "crowded/");
});
