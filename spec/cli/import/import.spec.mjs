import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import t from "tap";
import { issue } from "../../io/certificates.mjs";
import { Op, storeExtras } from "../../support/binary.mjs";
import { needs, scratch, startServer } from "../../support/server.mjs";
import { dump, runImport, storeItems, wrongItems, wrongLifetimes } from "./items.mjs";

/** Enough for each odd form of key to have each byte. */
const ITEMS = 10_240;
const SLACK_SECONDS = 120;
const EXTSTORE = "ext_wbuf_size=2,ext_item_size=64,ext_item_age=0,ext_max_sleep=1000";

const ours = await startServer(t, { threads: 2, flash: "64m", flashOnly: true });
const startMemcached = (t, options) => startServer(t, { mode: "memcached", ...options });

/** Passes each connection on to `port`. `onReply` may spoil what comes back, or cut it off. */
async function relay(t, port, onReply) {
  const server = createServer((near) => {
    const far = connect(port, "127.0.0.1");
    near.pipe(far).on("data", (chunk) => onReply(chunk, near));
    for (const socket of [near, far]) {
      socket.on("error", () => {}).on("close", () => [near, far].forEach((end) => end.destroy()));
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close());
  return server.address().port;
}

if (needs(t, "memcached")) {
  await t.test("from Extstore and back, every item arrives whole", async (t) => {
    const from = await startMemcached(t, { flash: "256m", args: ["-o", EXTSTORE] });
    await storeItems(await from.connect(), ITEMS);
    await from.untilStats((stats) => stats.extstore_objects_written > ITEMS / 10);
    const before = await dump(await from.connect());

    const run = await runImport(from.address, ours.address);
    t.match(run, { code: 0, stdout: /^Copied 10,240 of 10,240 items in [\d.]+ s\.\n$/ });
    t.match(run.stderr, /^Writes to \S+ from now on may be missed/);
    t.notMatch(run.stderr, /evicted/);
    t.ok((await from.stats()).get_extstore > 0, "some were on its flash");
    t.has(await ours.stats(), { curr_items: ITEMS, get_misses: 0 });
    t.same(wrongLifetimes(before, await dump(await ours.connect()), SLACK_SECONDS), []);
    const read = [...(await dump(await from.connect()))].filter(([, { isRead }]) => isRead);
    t.same(
      read.filter(([key]) => key.replace(/%../g, "_").length <= 186),
      [],
      "only keys that need the binary protocol count as read",
    );

    const back = await startMemcached(t);
    await ours.settled();
    t.match(await runImport(ours.address, back.address), { code: 0 });
    t.same(await wrongItems(await back.connect(), ITEMS), []);
    t.same(wrongLifetimes(before, await dump(await back.connect()), SLACK_SECONDS), []);
  });

  await t.test("after a dropped connection, a second run reads only the rest", async (t) => {
    const to = await startMemcached(t);
    let values = 0;
    const failing = await relay(t, ours.port, (chunk, near) => {
      values += chunk.toString("latin1").split("\r\nVA ").length - 1;
      if (values > ITEMS / 2) near.destroy();
      else near.write(chunk);
    });
    const first = await runImport(failing, to.address);
    t.equal(first.code, 1);
    t.match(first.stderr, /Lost the connection to \d+: .+\. Run the same command again to go on\./);
    const { curr_items: copied } = await to.stats();
    t.ok(copied > 0 && copied < ITEMS, `${copied} were copied`);

    const { get_hits: hits } = await ours.statsChange(async () => {
      const second = await runImport(ours.address, to.address);
      t.match(second.stdout, `Of the rest, ${copied.toLocaleString("en-US")} were there already.`);
    });
    t.ok(hits < ITEMS - copied / 2, `${hits} were read`);
    t.same(await wrongItems(await to.connect(), ITEMS), []);
  });

  await t.test("it says so if TO has no room for what was copied", async (t) => {
    const to = await startMemcached(t, { memoryMiB: 2, args: ["-I", "512k"] });
    const { stderr } = await runImport(ours.address, to.address);
    t.match(stderr, /evicted [1-9][\d,]* items meanwhile/);
  });

  await t.test("it replaces nothing, copies nothing stale, and reports refusals", async (t) => {
    const from = await startMemcached(t);
    const to = await startMemcached(t, { args: ["-I", "512k"] });
    const [source, target] = [await from.connect(), await to.connect()];
    const large = "x".repeat(600_000);
    for (const key of ["kept", "stale", "new"]) await source.set(key, "from");
    await source.set("large\x1b", large);
    await source.exchange("md stale I\r\nmg placeholder N600\r\n");
    await target.set("kept", "to");
    const odd = { key: "kept\ntoo", extras: storeExtras() };
    await (await from.connect()).binary(Op.set, { ...odd, value: large });
    await (await to.connect()).binary(Op.set, { ...odd, value: "to" });
    await source.meta(`ms ${btoa("new\ntoo")} 4 b`, "from");

    const run = await runImport(from.address, to.address, "--rate", "1k", "--bandwidth", "10m/s");
    t.match(run.stdout, /^Copied 2 of 7 .* 2 were there already, 2 are stale .* 1 were refused/);
    t.match(run.stderr, /first refused is large%1B: .*too large.* Raise its -I/i);
    t.equal(run.code, 1);
    const binaryOnly = await startMemcached(t, { args: ["-B", "binary"] });
    t.match((await runImport(binaryOnly.address, to.address)).stderr, /cannot list its keys/);
    t.equal(
      await target.exchange("get kept stale placeholder new\r\nmg a2VwdAp0b28= b v\r\n"),
      "VALUE kept 0 2\r\nto\r\nVALUE new 0 4\r\nfrom\r\nEND\r\nVA 2\r\nto\r\n",
    );
    const echo = await target.exchange(`mg ${btoa("new\ntoo")} b k\r\n`);
    t.equal(echo, `HD k${btoa("new\ntoo")} b\r\n`, "an odd key is echoed in base64, as it was");
    t.has((await source.meta("mg stale")).flags, { W: "" }, "a real client gets to refresh it");
  });
}

await t.test("it waits out a crawl, and explains a server that will not list", async (t) => {
  const replies = ["BUSY currently processing\r\n", "OK\r\nERROR locked try again later\r\n"];
  const answers = {
    version: () => "VERSION 1.6.45\r\n",
    stats: () => "STAT time 1\r\nEND\r\n",
    lru_crawler: () => replies.shift(),
  };
  const server = createServer((socket) => {
    socket.on("data", (line) => socket.write(answers[/^\w+/.exec(line)[0]]()));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close());
  replies.push("END\r\n", "ERROR metadump not allowed\r\n");
  const run = () => runImport(server.address().port, ours.address);
  t.match(await run(), { code: 0, stdout: /^Copied 0 of 0 items/ });
  t.match(await run(), { code: 1, stderr: /will not list its keys.* -X/ });
});

await t.test("logins and TLS", async (t) => {
  if (!needs(t, "openssl")) return;
  const dir = scratch(t);
  const path = (name) => join(dir, name);
  for (const [name, issuer] of [["ca"], ["server", "ca"], ["client", "ca"]]) {
    issue(dir, name, issuer);
  }
  writeFileSync(path("users"), "shop:sésame ouvre\n");
  writeFileSync(path("wrong"), "shop:guess\n");
  const tls = `ssl_chain_cert=server.crt,ssl_key=server.key,ssl_ca_cert=ca.crt,ssl_verify_mode=2`;
  const [guarded, sasl] = await Promise.all([
    startServer(t, { dir, args: ["-Y", "users", "-Z", "-o", tls] }),
    startServer(t, { dir, args: ["-S"], env: { MEMCACHED_SASL_PWDB: path("users") } }),
  ]);
  const client = await ours.connect();
  await client.command("flush_all");
  await client.set("plain", "1");
  const binary = await ours.connect();
  for (const key of ["short and odd", "long and odd".padEnd(200)]) {
    await binary.binary(Op.set, { key, value: "2", extras: storeExtras() });
  }
  const trust = ["--tls-ca", path("ca.crt"), "--tls-name", "server"];
  const secure = [...trust, "--tls-cert", path("client.crt"), "--tls-key", path("client.key")];
  const into = (...flags) => runImport(ours.address, guarded.address, ...flags);
  const logins = ["--from-login", path("users"), "--to-login", path("users")];

  const run = await into("--to-tls", ...secure, ...logins);
  t.match(run.stdout, /^Copied 2 of 3 /, "and the password is not stored where none is wanted");
  t.match(run.stderr, /long%20and%20odd\S*: the key needs the binary protocol/);
  const flags = ["--from-tls", ...secure, "--from-login", path("users"), "--to-sasl"];
  const onward = (file) => runImport(guarded.address, sasl.address, ...flags, path(file));
  t.match(await onward("users"), { code: 0, stdout: /^Copied 2 of 2 / });

  const mistakes = [
    [into(), /Cannot connect to .* give --to-tls/],
    [into(...trust), /Add --from-tls, --to-tls or both/],
    [into("--to-tls", ...secure.slice(2)), /Cannot connect to .*certificate.* Check .*--tls-ca/],
    [into("--to-tls", ...secure, "--tls-name", "other"), /Cannot connect to .*other.*--tls-name/],
    [into("--to-tls", ...secure), /asks for a login\. Give --to-login FILE/],
    [onward("wrong"), /refused the user shop\. Check the file of --to-sasl/],
    [runImport(path("absent"), ours.address), /Cannot connect to .* Check the address/],
    [runImport("memcached://a", ours.address), /Cannot use a URL/],
    [into("--to-tls", ...secure, "--to-sasl", path("users")), /does not serve the binary/],
    [into("--rate", "fast"), /--rate.* Give a whole number/],
  ];
  for (const [running, message] of mistakes) {
    const { code, stderr } = await running;
    t.ok(code !== 0);
    t.match(stderr, message);
  }
});
