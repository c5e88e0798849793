import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { commandFor } from "../../support/modes.mjs";
import { scratch } from "../../support/server.mjs";

t.test("-Z says in one line that Node lacks a function of OpenSSL", async (t) => {
  // An addon that asks for a name which no Node has fares as ours does in a Node without OpenSSL.
  const addon = readFileSync(new URL("../../../build/Release/dashcached.node", import.meta.url));
  const changed = addon.toString("latin1").replaceAll("SSL_CTX_new\0", "SSL_CTX_wen\0");
  const path = join(scratch(t), "changed.node");
  writeFileSync(path, changed, "latin1");

  const [node, ...words] = commandFor("auto");
  const { status, stderr } = spawnSync(
    node,
    [...words, "-p", "-1", "-Z", "-o", `ssl_chain_cert=${path}`],
    { env: { ...process.env, DASHCACHED_ADDON: path }, encoding: "utf8", timeout: 60_000 },
  );
  t.equal(status, 1);
  t.match(
    stderr,
    /^[^\n]*Cannot serve TLS: [^\n]* does not export OpenSSL's SSL_CTX_wen\.[^\n]*\n$/,
  );
});
