import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";
import { configure, readSettings } from "../../dist/cli/configure.js";
import { startServer } from "../../dist/cli/start-server.js";
import * as harness from "../support/server.mjs";

const { Client, MiB, needs, scratch, until, valueOf } = harness;
const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const BACKENDS = ["auto", "portable"];
const notRoot = process.getuid() !== 0 && "only root can change its user";

/** Starts a server in this process. */
async function embed(t, ...args) {
  const lines = [];
  const { config } = configure(readSettings(["-p", "-1", "-t", "2", ...args]));
  const server = await startServer(config, { log: (line) => lines.push(line) });
  server.stopped.catch(() => undefined);
  t.teardown(() => server.stop().catch(() => undefined));
  const connect = async () => {
    const client = await Client.connect({ host: "127.0.0.1", port: server.ports[0] });
    t.teardown(() => client.close());
    return client;
  };
  return { ...server, lines, connect };
}

const flashIn = (dir) => ["-o", `ext_path=${dir}/flash:32m`];
const statusOf = (pid, field) =>
  new RegExp(`^${field}:\\s+(.*)$`, "m").exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))[1];

t.test("the start-up lines say what the server has become", async (t) => {
  const dir = scratch(t);
  const { lines, ports } = await embed(t, "-m", "128", "--io", "portable", ...flashIn(dir));
  t.match(lines[0], `is listening on 127.0.0.1:${ports[0]} (loopback only`);
  t.equal(lines[1], "RAM: 128 MiB, 2 threads, I/O on the portable backend.");
  t.equal(lines[2], `Flash: up to 32 MiB in ${dir}/flash-0000.dcf and 1 more.`);
});

t.test("servers in one process keep apart", async (t) => {
  const dir = scratch(t);
  const [first, second] = await Promise.all([embed(t, ...flashIn(dir)), embed(t)]);
  await t.rejects(embed(t, ...flashIn(dir)), /another server holds it/);
  const [toFirst, toSecond] = [await first.connect(), await second.connect()];
  await toFirst.set("key", "first");
  t.equal(await toSecond.exchange("get key\r\n"), "END\r\n");
  await second.stop();
  t.match(await toFirst.exchange("get key\r\n"), "first");
});

for (const io of BACKENDS) {
  t.test(`a stop frees threads, descriptors and memory (--io ${io})`, async (t) => {
    const dir = scratch(t);
    const run = async () => {
      const server = await embed(t, "--io", io, "-m", "4096", ...flashIn(dir));
      const client = await server.connect();
      for (const bytes of [100, 4000, 500_000])
        await client.set(`k${bytes}`, valueOf("k", 1, bytes));
      await server.stop();
      await client.rest();
      client.close();
    };
    const usage = () => ({
      fds: fs.readdirSync("/proc/self/fd").length,
      threads: Number(statusOf("self", "Threads")),
      mappedBytes: parseInt(statusOf("self", "VmData")) * 1024,
    });
    await run();
    const before = usage();
    for (let round = 0; round < 3; round++) await run();
    await until(() => usage().fds <= before.fds && usage().threads <= before.threads);
    t.ok(usage().mappedBytes < before.mappedBytes + 64 * MiB, "mappings are given back");
  });

  t.test(`a worker's death stops the server and hangs up on clients (--io ${io})`, async (t) => {
    const dir = scratch(t);
    const spawned = new Promise((resolve) => process.once("worker", resolve));
    const server = await embed(t, "--io", io, ...flashIn(dir));
    const clients = [await server.connect(), await server.connect()];
    for (const client of clients) await client.command("version");
    void (await spawned).terminate();
    clients[0].send("get wake\r\n");
    await t.rejects(server.stopped, { name: "OperatorError", message: /^Worker 0 died/ });
    await Promise.allSettled(clients.map((client) => client.rest()));
    await t.resolves(embed(t, "-p", String(server.ports[0]), ...flashIn(dir)));
  });
}

t.test("a worker that cannot start fails the start in one line, and no file stays", async (t) => {
  const dir = scratch(t);
  const fault = join(dir, "fault.cjs");
  fs.writeFileSync(
    fault,
    `if (require("worker_threads").workerData?.index === 1) throw new RangeError("no luck");`,
  );
  const env = { NODE_OPTIONS: `--require ${fault}` };
  const server = harness.spawnServer(t, { dir, threads: 3, flash: "48m", env });
  t.same(await server.exited, { code: 1, signal: null });
  t.match(server.log, /Worker 1 died, so the server stops: RangeError: no luck, at .*\n$/);
  t.same(fs.readdirSync(dir), ["fault.cjs"]);
});

t.test("a start that fails late leaves nothing behind", async (t) => {
  const dir = scratch(t);
  const { ports } = await embed(t);
  const args = ["-s", join(dir, "socket"), "--metrics-port", String(ports[0]), ...flashIn(dir)];
  await t.rejects(embed(t, ...args), { name: "OperatorError" });
  t.same(fs.readdirSync(dir), []);
});

t.test("process.exit does not wait for sleeping workers", async (t) => {
  const program = `require(${JSON.stringify(ROOT)}).start({ threads: 3 })
    .then(() => setImmediate(() => process.exit(7)))`;
  const options = { timeout: 20_000, killSignal: "SIGKILL", env: {} };
  t.equal(spawnSync(process.execPath, ["-e", program], options).status, 7);
});

t.test("a reload takes new passwords, and keeps the old if the file is bad", async (t) => {
  const path = join(scratch(t), "passwords");
  fs.writeFileSync(path, "ann:old\n");
  const server = await embed(t, "-Y", path);
  const logIn = async (password) => (await server.connect()).set("auth", `ann ${password}`);
  fs.writeFileSync(path, "ann:new\n");
  await server.reload();
  fs.writeFileSync(path, "no colon\n");
  await server.reload();
  t.match(server.lines.at(-1), /^Keeping the old passwords\. .*no colon/);
  for (let worker = 0; worker < 2; worker++) t.match(await logIn("new"), /^STORED/);
  t.match(await logIn("old"), /authentication failure/);
});

t.test("a client that keeps reconnecting at the limit is never rejected", async (t) => {
  const server = await embed(t, "-c", "1");
  const replies = new Set();
  for (let round = 0; round < 200; round++) {
    const client = await Client.connect({ host: "127.0.0.1", port: server.ports[0] });
    replies.add(await client.command("mn"));
    client.close();
  }
  t.same([...replies], ["MN"]);
});

t.test(
  "-u runs as that user, from code that the user cannot read",
  { skip: notRoot },
  async (t) => {
    const [install, dir] = [scratch(t), scratch(t)];
    for (const part of ["bin", "dist", "package.json", "build/Release/dashcached.node"]) {
      fs.cpSync(join(ROOT, part), join(install, part), { recursive: true });
    }
    fs.symlinkSync(join(ROOT, "node_modules"), join(install, "node_modules"));
    const wrapper = ["sh", "-c", `shift; exec "$0" ${install}/bin/dashcached.js "$@"`];
    const options = { dir, wrapper, mode: "uring", flash: "16m", args: ["-u", "nobody"] };

    const refused = harness.spawnServer(t, options);
    await refused.exited;
    t.match(refused.log, /flash-0000.dcf: permission denied/);

    fs.chmodSync(dir, 0o777);
    const server = await harness.startServer(t, options);
    const { uid, gid } = fs.statSync(join(dir, "flash-0000.dcf"));
    t.ok(uid > 0 && gid > 0);
    for (const task of fs.readdirSync(`/proc/${server.pid}/task`)) {
      t.equal(statusOf(`${server.pid}/task/${task}`, "Uid"), Array(4).fill(uid).join("\t"));
    }
    t.equal(statusOf(server.pid, "Groups").trim(), String(gid));
    t.equal((await server.stats()).threads, 1);
    t.same(await server.stop(), { code: 0, signal: null });
  },
);

t.test("-k locks the cache's memory as it fills, or says why it cannot", async (t) => {
  const server = harness.spawnServer(t, { memoryMiB: 1024, args: ["-k"] });
  if (await server.listening().catch(() => true)) {
    return t.match(server.log, /Cannot lock memory for -k: .* ulimit -l/);
  }
  const client = await server.connect();
  for (let key = 0; key < 2000; key++) await client.set(`k${key}`, valueOf("k", key, 8000));
  const rollup = fs.readFileSync(`/proc/${server.pid}/smaps_rollup`, "utf8");
  const lockedBytes = Number(/^Locked:\s+(\d+)/m.exec(rollup)[1]) * 1024;
  t.ok(lockedBytes > 2000 * 8000 && lockedBytes < 128 * MiB, `${lockedBytes} bytes are locked`);
});

t.test("a key that is not the certificate's is refused, at start and at reload", async (t) => {
  if (!needs(t, "openssl")) return;
  const dir = scratch(t);
  for (const name of ["a", "b"]) {
    const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test";
    spawnSync("openssl", `${request} -keyout ${name}.key -out ${name}.pem`.split(" "), {
      cwd: dir,
    });
  }
  const tls = (key) => ["-Z", "-o", `ssl_chain_cert=${dir}/a.pem,ssl_key=${dir}/${key}`];
  await t.rejects(embed(t, ...tls("b.key")), /Cannot set up TLS .* key values mismatch/);
  await t.rejects(embed(t, ...tls("a.pem")), /holds no private key/);

  const server = await embed(t, ...tls("a.key"));
  fs.copyFileSync(join(dir, "b.key"), join(dir, "a.key"));
  await server.reload();
  t.match(server.lines.at(-1), /^Keeping the old certificates/);
  const trust = { ca: fs.readFileSync(join(dir, "a.pem")), servername: "test" };
  const client = await Client.connect({ host: "127.0.0.1", port: server.ports[0], tls: trust });
  t.equal(await client.command("mn"), "MN");
  client.close();
});
