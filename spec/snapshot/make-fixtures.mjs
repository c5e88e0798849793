/**
 * Writes the fixtures of a new format version: `node spec/snapshot/make-fixtures.mjs`. It leaves
 * those of a version that has some alone, since they stand for files that users have.
 */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import tap from "tap";
import { FORMAT_VERSION } from "../../dist/snapshot/header.js";
import { startServer } from "../support/server.mjs";
import { FILES, FLUSH_AT_SECONDS, ITEMS, SERVER, WRITTEN_AT_SECONDS } from "./fixture-items.mjs";
import { startingAt } from "./fixture-items.mjs";
import { SNAPSHOTS, WARM } from "./servers.mjs";

const folder = new URL(`../fixtures/v${FORMAT_VERSION}/`, import.meta.url);
// This throws if the version has its fixtures.
mkdirSync(folder);

tap.test(`the fixtures of version ${FORMAT_VERSION}`, async (t) => {
  const env = startingAt(WRITTEN_AT_SECONDS);
  const server = await startServer(t, { ...SERVER, env, args: [...WARM, ...SNAPSHOTS] });
  const client = await server.connect();
  for (const { key, value, clientFlags, expiresAt, cas, isBinary, isStale } of ITEMS) {
    const flags = `F${clientFlags} T${expiresAt} E${cas}${isBinary ? " b" : ""}`;
    await client.meta(`ms ${key} ${value.length} ${flags}`, value);
    if (isStale) await client.meta(`md ${key} I E${cas}`);
  }
  t.equal(await client.command(`flush_all ${FLUSH_AT_SECONDS}`), "OK");
  t.equal((await server.settled()).curr_items, ITEMS.length);
  t.equal(await client.command("snapshot"), "OK");
  t.equal((await server.stop()).code, 0);
  for (const name of FILES) {
    const packed = gzipSync(readFileSync(join(server.dir, name)), { level: 9 });
    writeFileSync(new URL(`${name}.gz`, folder), packed);
  }
});
