/** What the specs that save and load whole servers share. */
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { Dataset } from "../support/dataset.mjs";
import { commandFor } from "../support/modes.mjs";
import { valueOf } from "../support/server.mjs";

/** Flags, with files in the server's working folder. */
export const WARM = ["-e", "state"];
export const SNAPSHOTS = ["--snapshot-file", "snapshot"];
export const RESTORE = ["--restore", "snapshot"];

/** An environment in which a server preloads one of this folder's scripts. */
export function preloading(script, env) {
  const path = fileURLToPath(new URL(script, import.meta.url));
  return { NODE_OPTIONS: `--require ${JSON.stringify(path)}`, ...env };
}

export function later(seconds) {
  return preloading("shift-clock.cjs", { CLOCK_SHIFT_SECONDS: seconds });
}

/** Values that stay in RAM, share pages, take a blob, and cross runs of flash. */
export function everySize(prefix = "item") {
  return [
    new Dataset(prefix, 3000, [0, 10, 63, 64, 300, 4000]),
    new Dataset(`${prefix}-large`, 6, [17_000, 140_000, 700_000]),
  ];
}

export async function storeAll(server, datasets) {
  const client = await server.connect();
  for (const data of datasets) await data.store(client);
  await server.settled();
  return client;
}

/** Reads every item. A wrong byte throws. */
export async function missesOf(server, datasets) {
  const client = await server.connect();
  let misses = 0;
  for (const data of datasets) misses += await data.misses(client);
  return misses;
}

/** Stores items with each kind of meta state, in RAM and on flash. Returns their `mg` keys. */
export async function storeMetaItems(client) {
  const keys = [];
  for (const size of [5, 2000]) {
    const add = async (key, flags, ...commands) => {
      await client.meta(`ms ${key.replace(/ b$/, "")} ${size} ${flags}`, valueOf(key, 0, size));
      for (const command of commands) await client.meta(command.replace("KEY", key));
      keys.push(key);
    };
    await add(`plain${size}`, "T0");
    await add(`flags${size}`, "F4294967295");
    await add(`chosen${size}`, "E18446744073709551615");
    await add(`fetched${size}`, "T0", "mg KEY v");
    await add(`stale${size}`, "T0", "md KEY I");
    await add(`won${size}`, "T0", "md KEY I", "mg KEY");
    await add(`${Buffer.from(`\0 \r\n${size}`).toString("base64")} b`, "b");
  }
  return keys;
}

/** All that a client can learn of each key. Asking wins a stale item, so ask a server only once. */
export async function describeAll(client, keys) {
  const described = {};
  for (const key of keys) {
    const { code, flags, value } = await client.meta(`mg ${key} k f c h s t u v`);
    described[key] = { code, flags, value: value?.toString("base64") };
  }
  return described;
}

/** The tokens that some new items get, on every shard. */
export async function newTokens(client) {
  const tokens = [];
  for (let index = 0; index < 40; index++) {
    tokens.push(BigInt((await client.meta(`ms token:${index} 1 c`, "x")).flags.c));
  }
  return tokens;
}

export function inspect(path, moreEnv) {
  const [program, ...args] = commandFor("auto");
  const env = { ...process.env, NODE_OPTIONS: undefined, ...moreEnv };
  return spawnSync(program, [...args, "inspect", path], { encoding: "utf8", env });
}

/** `change` is given the bytes, and may return others. */
export function rewrite(path, change) {
  const bytes = readFileSync(path);
  writeFileSync(path, change(bytes) ?? bytes);
}

export const flipBit = (atOf) => (bytes) => void (bytes[atOf(bytes)] ^= 1);

/** Ways in which a saved file goes bad, and the cause that must then be given. */
export const DAMAGES = [
  ["a flipped bit", flipBit((bytes) => bytes.length >> 1), /damaged at byte \d+/],
  ["a lost end", (bytes) => bytes.subarray(0, -4096), /cut short/],
  ["a newer version", (bytes) => void bytes.writeUInt32LE(3, 16), /newer.*version 3/],
];
