/** -Y and SASL: the right password opens a connection, and nothing else does. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { deltaExtras, Op, packet, Status, storeExtras, u32 } from "../support/binary.mjs";
import { scenario, withinMemoryBound } from "../support/scenario.mjs";
import { MiB, scratch, spawnServer, until } from "../support/server.mjs";

function passwordFile(t) {
  const path = join(scratch(t), "passwords");
  writeFileSync(path, "ada:first-secret\ngrace:second:secret\n");
  return path;
}

const textLogin = (client, token) => client.set("any", token);
const saslLogin = (client, token, key = "PLAIN") =>
  client.binary(Op.saslAuth, { key, value: token });

const WRONG = [
  ["ada", "first-secre"],
  ["ada", "first-secret!"],
  ["ada", "second:secret"],
  ["ada", ""],
  ["", ""],
  ["nobody", "first-secret"],
];

async function answerTo(server, input) {
  const client = await server.connect();
  client.socket.end(input);
  return client.rest();
}

scenario("-Y", async (t, start) => {
  const path = passwordFile(t);
  const server = await start({ threads: 2, args: ["-Y", path] });
  const client = await server.connect();
  for (const [user, password] of WRONG) {
    t.match(await textLogin(client, `${user} ${password}`), /^CLIENT_ERROR .*authentication/);
  }
  t.equal(await textLogin(client, "ada"), "CLIENT_ERROR bad authentication token format");
  t.equal(await textLogin(client, "grace second:secret"), "STORED", "a retry may succeed");
  t.equal(await client.get("any"), undefined, "and stores nothing");
  await client.set("key", "hidden");

  // prettier-ignore
  for (const line of [
    "get key", "gat 0 key", "mg key v", "me key", "md key", "delete key", "touch key -1",
    "flush_all", "version", "stats", "stats cachedump 1 0", "lru_crawler metadump all",
    "watch fetchers", "cache_memlimit 8", "snapshot",
  ]) {
    t.equal(await answerTo(server, `${line}\r\n`), "CLIENT_ERROR unauthenticated\r\n", line);
  }
  for (const input of [
    "append key 0 0 1\r\n!\r\n",
    "ms key 1\r\n!\r\n",
    "set key 0 0 3 noreply\r\na b\r\nget key\r\n",
    packet(Op.get, { key: "key" }),
    packet(Op.flush),
  ]) {
    t.notMatch(await answerTo(server, input), /hidden/, "no other request gets round it");
  }
  t.equal(String(await client.get("key")), "hidden", "nor changes anything");

  writeFileSync(path, "ada:new-secret\n");
  server.signal("SIGHUP");
  const admits = async (token) => (await textLogin(await server.connect(), token)) === "STORED";
  await until(async () => (await admits("ada new-secret")) && admits("ada new-secret"));
  t.notOk(await admits("ada first-secret"), "SIGHUP reads the file again");
  t.notMatch(server.log, /-secret/, "no password is logged");
});

scenario("SASL", async (t, start) => {
  const env = { MEMCACHED_SASL_PWDB: passwordFile(t) };
  const server = await start({ threads: 2, args: ["-S"], env });
  const client = await server.connect();
  t.equal(String((await client.binary(Op.saslList)).value), "PLAIN CRAM-MD5");
  t.equal((await client.binary(Op.version)).status, Status.ok);
  for (const [user, password] of WRONG) {
    t.equal((await saslLogin(client, `\0${user}\0${password}`)).status, Status.authFailure);
  }
  t.equal((await saslLogin(client, "\0ada\0first-secret", "OTHER")).status, Status.authFailure);
  t.equal(String((await saslLogin(client, "\0ada\0first-secret")).value), "Authenticated");
  await client.binary(Op.set, { key: "key", extras: storeExtras(), value: "hidden" });

  const key = "key";
  for (const [name, fields] of Object.entries({
    get: { key },
    getkq: { key },
    gat: { key, extras: u32(0) },
    setq: { key, extras: storeExtras(), value: "changed" },
    append: { key, value: "!" },
    incr: { key, extras: deltaExtras(1) },
    deleteq: { key },
    flush: {},
    stat: {},
  })) {
    const stranger = await server.connect();
    await stranger.binary(Op.saslStep, { key: "PLAIN" });
    t.equal((await stranger.binary(Op[name], fields)).status, Status.authFailure, name);
    t.equal(await stranger.rest(), "");
  }
  t.notMatch(await answerTo(server, "get key\r\nflush_all\r\nversion\r\n"), /hidden|OK|VERSION/);
  t.equal(String((await client.binary(Op.get, { key })).value), "hidden", "nothing was changed");
});

scenario(
  "a listener that would get round the login stops the start",
  async (t) => {
    const path = passwordFile(t);
    const env = { MEMCACHED_SASL_PWDB: path };
    for (const options of [
      { args: ["-Y", path, "-B", "binary"] },
      { args: ["-Y", path], host: "127.0.0.1,proto[binary]:127.0.0.1" },
      { args: ["-S", "-B", "ascii"], env },
      { args: ["-S"], host: "127.0.0.1,proto[ascii]:127.0.0.1", env },
    ]) {
      const server = spawnServer(t, options);
      await t.rejects(server.listening(), /ended instead/, server.command.slice(2).join(" "));
      t.not(server.exit.code, 0);
    }
  },
  ["auto"],
);

scenario("strangers cannot make it hold their bytes", async (t, start) => {
  const path = passwordFile(t);
  const body = Buffer.alloc(MiB - 1000, "x");
  const sasl = packet(Op.saslAuth, { key: "PLAIN", value: body });
  for (const [args, input] of [
    [["-Y", path], Buffer.concat([Buffer.from(`set any 0 0 ${body.length}\r\n`), body])],
    [["-S"], sasl.subarray(0, -1)],
  ]) {
    const server = await start({ memoryMiB: 8, args, env: { MEMCACHED_SASL_PWDB: path } });
    const refusals = Array.from({ length: 200 }, async () => {
      const client = await server.connect();
      client.socket.write(input);
      await client.read(1).catch((error) => client.closed || Promise.reject(error));
    });
    await t.resolves(Promise.all(refusals), "a long token is refused before it has all come");
    withinMemoryBound(t, server);
  }
});
