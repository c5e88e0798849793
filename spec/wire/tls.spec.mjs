import { execFileSync, spawn } from "node:child_process";
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Op, Status } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { scenario, withinMemoryBound } from "../support/scenario.mjs";
import { MiB, needs, scratch, until } from "../support/server.mjs";

/** An authority, what it signed (first, second, client), and a stranger that it did not. */
function makeCertificates(t) {
  const dir = scratch(t);
  const make = (name, ...signer) => {
    const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"];
    const names = ["-subj", `/CN=${name}`, "-addext", "subjectAltName=IP:127.0.0.1"];
    const files = ["-keyout", `${name}.key`, "-out", `${name}.crt`];
    const args = ["req", "-x509", "-days", "2", ...key, ...names, ...files, ...signer];
    execFileSync("openssl", args, { cwd: dir, stdio: "pipe" });
  };
  for (const name of ["ca", "stranger"]) make(name);
  for (const name of ["first", "second", "client"]) make(name, "-CA", "ca.crt", "-CAkey", "ca.key");

  const read = (name) => readFileSync(join(dir, name));
  const install = (name) => {
    for (const kind of ["crt", "key"]) {
      copyFileSync(join(dir, `${name}.${kind}`), join(dir, `server.${kind}`));
    }
  };
  install("first");
  const paths = `ssl_chain_cert=${dir}/server.crt,ssl_key=${dir}/server.key,ssl_ca_cert=${dir}/ca.crt`;
  const anonymous = { ca: read("ca.crt") };
  const as = (name) => ({ ...anonymous, cert: read(`${name}.crt`), key: read(`${name}.key`) });
  return { dir, install, args: ["-Z", "-o", paths], anonymous, as };
}

/**
 * With TLS 1.3 a refused client certificate shows only after the handshake, so ask something. It
 * is longer than a record's header, which the server must have whole to see that it is not TLS.
 */
async function serves(server, options) {
  const reply = server.connect(options).then((client) => client.command("get absent"));
  return (await reply.catch(() => "")) === "END";
}

scenario("TLS carries all protocols and sizes, from flash", async (t, start) => {
  if (!needs(t, "openssl")) return;
  const { args, anonymous: tls } = makeCertificates(t);
  const server = await start({ threads: 2, memoryMiB: 16, flash: "128m", args });
  const client = await server.connect({ tls });
  const items = Dataset.ofBytes("item", 48 * MiB, [10, 4000, 16_001, 900_000]);
  await items.store(client);
  t.equal(await items.misses(await server.connect({ tls })), 0);
  const reply = await (await server.connect({ tls })).binary(Op.get, { key: items.key(3) });
  t.ok(reply.status === Status.ok && reply.value.equals(items.value(3)), "binary too");

  t.notOk(await serves(server, {}), "a plain client is not served");
  t.ok(await until(async () => (await client.stats()).ssl_handshake_errors === 1), "but counted");
  const silent = await server.connect();
  t.ok(await serves(server, { tls }), "a handshake that never starts blocks nobody");
  silent.close();
  const isGone = async () => (await client.stats()).curr_connections === 4;
  await until(isGone, "it to be closed when it ends, before its time is up", 5000);

  const ending = await server.connect({ tls });
  ending.socket.end(`get ${items.key(3)}\r\n`);
  t.ok((await ending.item()).value.equals(items.value(3)), "a client that has ended is answered");
  withinMemoryBound(t, server);
});

scenario("client certificates, by listener", async (t, start) => {
  if (!needs(t, "openssl")) return;
  const { args, anonymous, as } = makeCertificates(t);
  const host = "127.0.0.1,mtls:127.0.0.1,notls:127.0.0.1,btls:127.0.0.1";
  const clients = { plain: undefined, anonymous, stranger: as("stranger"), known: as("client") };
  const admittedBy = async (server, port) => {
    const names = [];
    for (const [name, tls] of Object.entries(clients)) {
      if (await serves(server, { port, tls })) names.push(name);
    }
    return names;
  };

  const server = await start({ host, args });
  t.same(await admittedBy(server, server.ports[0]), ["anonymous", "stranger", "known"], "default");
  t.same(await admittedBy(server, server.ports[1]), ["known"], "mtls:");
  t.ok(await serves(server, { port: server.ports[2] }), "notls:");
  const withoutDemand = ["anonymous", "stranger", "known"];
  t.same(await admittedBy(server, server.ports[3]), withoutDemand, "btls:");
  for (const [mode, admitted] of [
    [1, ["anonymous", "known"]],
    [2, ["known"]],
  ]) {
    const strict = await start({ args: [...args, "-o", `ssl_verify_mode=${mode}`] });
    t.same(await admittedBy(strict, strict.port), admitted, `ssl_verify_mode=${mode}`);
  }
});

scenario("certificates are reloaded without dropping anyone", async (t, start) => {
  if (!needs(t, "openssl")) return;
  const { dir, install, args, anonymous: tls } = makeCertificates(t);
  const server = await start({ threads: 2, args });
  const client = await server.connect({ tls });
  const shown = async () => (await server.connect({ tls })).socket.getPeerCertificate().subject.CN;
  const shownByEachThread = async () => [await shown(), await shown()].join();

  install("second");
  t.equal(await client.command("refresh_certs"), "OK");
  t.equal(await shownByEachThread(), "second,second", "by refresh_certs");

  writeFileSync(join(dir, "server.key"), "not a key");
  t.not(await client.command("refresh_certs"), "OK", "a broken key is refused");
  t.equal(await shownByEachThread(), "second,second", "and the working one stays");

  install("first");
  server.signal("SIGHUP");
  t.ok(await until(async () => (await shownByEachThread()) === "first,first"), "by SIGHUP");
  t.equal(await client.command("mn"), "MN");
});

scenario("TLS keeps to ssl_min_version, and is no login", async (t, start) => {
  if (!needs(t, "openssl")) return;
  const { dir, args, as } = makeCertificates(t);
  writeFileSync(join(dir, "passwords"), "ada:secret\n");
  const more = ["-o", "ssl_min_version=3", "-Y", join(dir, "passwords")];
  const server = await start({ host: "mtls:127.0.0.1,notls:127.0.0.1", args: [...args, ...more] });
  await t.rejects(server.connect({ tls: { ...as("client"), maxVersion: "TLSv1.2" } }));
  for (const options of [{ tls: as("client") }, { port: server.ports[1] }]) {
    const client = await server.connect(options);
    t.equal(await client.command("get key"), "CLIENT_ERROR unauthenticated");
    t.equal(await client.set("login", "ada secret"), "STORED");
    t.equal(await client.command("get key"), "END");
  }
});

scenario("a session resumes on any thread, and keys can be updated", async (t, start) => {
  if (!needs(t, "openssl")) return;
  const { args, anonymous } = makeCertificates(t);
  const server = await start({ threads: 3, args });
  for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
    const tls = { ...anonymous, maxVersion };
    const first = await server.connect({ tls });
    await first.command("mn");
    const session = first.socket.getSession();
    // They stay connected, so each goes to another thread.
    for (let count = 0; count < 3; count++) {
      const { socket } = await server.connect({ tls: { ...tls, session } });
      t.ok(socket.isSessionReused(), maxVersion);
    }
  }

  // Node's client cannot update its keys. To OpenSSL's, a line of K means that both sides should.
  const client = spawn("openssl", ["s_client", "-tls1_3", "-msg", "-connect", server.address]);
  t.teardown(() => client.kill("SIGKILL"));
  let output = "";
  for (const stream of [client.stdout, client.stderr])
    stream.on("data", (text) => (output += text));
  const say = (line, answer) => {
    client.stdin.write(line);
    return until(
      () => answer.test(output),
      () => `${answer} in ${output}`,
    );
  };
  await say("set key 0 0 5\r\nvalue\r\n", /STORED/);
  await say("K\n", /KEYUPDATE/);
  await say("get key\r\n", /VALUE key 0 5\r\nvalue/);
  await t.resolves(say("mn\r\n", /<<< .*KeyUpdate[^]*MN\r\n/), "the server updates its own");
});
