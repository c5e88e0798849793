import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";
import { Client, scratch, spawnServer, startServer, until } from "../support/server.mjs";

const BIN = fileURLToPath(new URL("../../bin/dashcached.js", import.meta.url));
const ANY_PORT = ["-l", "127.0.0.1", "-p", "-1", "-t", "1"];
const AS_ROOT = process.getuid() === 0 ? ["-u", "root"] : [];

/** Runs the launcher as a program, to its end. */
function run(args, options = {}) {
  return new Promise((resolve) => {
    execFile(BIN, [...AS_ROOT, ...args], options, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, stdout, stderr }),
    );
  });
}

/** A daemon is not our child, so where nothing reaps orphans it lingers as a zombie. */
function isRunning(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

t.test("-h, -V and -i print and exit 0", async (t) => {
  const [help, version, licence] = await Promise.all(["-h", "-V", "-i"].map((flag) => run([flag])));
  t.match(help, { code: 0, stdout: /Network:.*--port.*Flash:.*ext_path.*Examples:/s });
  t.match(version, { code: 0, stdout: /^memcached 1\.6\.45 \(dashcached \d+\.\d+\.\d+\)\n$/ });
  t.match(licence, { code: 0, stdout: /^MIT License/ });
});

t.test("a failed start is one line and an exit code, with -d too", async (t) => {
  const { port } = await startServer(t);
  const missing = join(scratch(t), "no", "such");
  const cases = [
    [["--prot", "1"], 1, /Did you mean --port/],
    [["-m", "1\nforged"], 1, /1\\x0aforged/],
    [["-Z"], 64, /needs a certificate/],
    [[...ANY_PORT, "-Y", missing], 1, /password file/],
    [[...ANY_PORT, "-o", `ext_path=${missing}:64m`], 1, /no\/such/],
    [[...ANY_PORT, "-t", "2", "-o", `ext_path=${join(scratch(t), "f")}:7m`], 1, /8 MiB/],
    [["-p", String(port)], 71, new RegExp(`${port}`)],
    [["-d", "-p", String(port)], 71, new RegExp(`${port}`)],
  ];
  for (const [args, code, cause] of cases) {
    const result = await run(args);
    t.match(result, { code, stderr: /^dashcached: .*\n$/ }, JSON.stringify(args));
    t.match(result.stderr, cause);
  }
});

t.test("an addon that cannot be loaded is one line too", async (t) => {
  const result = await run(ANY_PORT, {
    env: { ...process.env, DASHCACHED_ADDON: "/no/such.node" },
  });
  t.match(result, { code: 1, stderr: /^dashcached: Cannot load the addon.*unset DASHCACHED.*\n$/ });
});

for (const signal of ["SIGTERM", "SIGINT", "SIGUSR1"]) {
  t.test(`${signal} stops it with code 0`, async (t) => {
    const server = await startServer(t, { threads: 2, flash: "64m" });
    await (await server.connect()).set("key", "value");
    t.strictSame(await server.stop(signal), { code: 0, signal: null });
    t.notMatch(server.log, /debugger|inspector/i);
  });
}

t.test("SIGHUP and SIGPIPE leave it serving, and SIGHUP rereads the passwords", async (t) => {
  const path = join(scratch(t), "passwords");
  writeFileSync(path, "ann:old\n");
  const server = await startServer(t, { args: ["-Y", path] });
  writeFileSync(path, "ann:new\n");
  server.signal("SIGPIPE");
  server.signal("SIGHUP");
  await server.untilLogged(/Reloaded/);
  t.match(await (await server.connect()).set("login", "ann new"), /^STORED/);
});

t.test("a SIGUSR1 that comes before the launcher's first line leaves no debugger", async (t) => {
  // Node runs a preloaded script after it has armed SIGUSR1, and before the launcher.
  const early = join(scratch(t), "early.cjs");
  writeFileSync(
    early,
    `if (require("node:worker_threads").isMainThread) {
      process.kill(process.pid, "SIGUSR1");
      const { readFileSync } = require("node:fs");
      while (!/Debugger listening|Starting inspector/.test(readFileSync(process.env.LOG, "utf8")));
    }`,
  );
  const start = (...command) => {
    const log = join(scratch(t), "log");
    const env = { ...process.env, LOG: log, NODE_OPTIONS: `--require ${early} --inspect-port=0` };
    const child = spawn("sh", ["-c", 'exec "$@" 2>"$LOG"', "sh", ...command, ...ANY_PORT], { env });
    t.teardown(() => child.kill("SIGKILL"));
    return { child, log: () => (existsSync(log) ? readFileSync(log, "utf8") : "") };
  };

  const asProgram = start(BIN);
  await until(() => /is listening/.test(asProgram.log()));
  t.notMatch(asProgram.log(), /Debugger listening/, "as a program, it cannot open");

  const underNode = start(process.execPath, BIN);
  t.strictSame(await once(underNode.child, "exit"), [0, null], "under node, it is taken as a stop");
});

t.test("a signal during start-up stops it in order", async (t) => {
  const server = spawnServer(t, { args: ["-o", "modern"] });
  await server.untilLogged(/Ignoring modern/);
  t.strictSame(await server.stop("SIGUSR1"), { code: 0, signal: null });
});

t.test("a closed stderr does not stop it", async (t) => {
  const portFile = join(scratch(t), "ports");
  const child = spawn(BIN, ANY_PORT, {
    env: { ...process.env, MEMCACHED_PORT_FILENAME: portFile },
  });
  t.teardown(() => child.kill("SIGKILL"));
  child.stderr.destroy();
  await until(() => existsSync(portFile));
  child.kill();
  t.strictSame(await once(child, "exit"), [0, null]);
});

t.test("-P without -d writes the pid and leaves it; a failure is only a warning", async (t) => {
  const path = join(scratch(t), "pid");
  writeFileSync(path, `${process.pid}\n`);
  const server = await startServer(t, { args: ["-P", path] });
  await server.untilLogged(new RegExp(`named process ${process.pid}`));
  await server.stop();
  t.equal(readFileSync(path, "utf8"), `${server.pid}\n`);

  const unwritable = await startServer(t, { args: ["-P", join(path, "under-a-file")] });
  t.ok(await unwritable.untilLogged(/Cannot write the pid file/));
});

t.test("-d returns once the server is serving, in a session of its own", async (t) => {
  const cwd = scratch(t);
  writeFileSync(join(cwd, "conf"), "logfile log\n-P pid\n-o ext_path=flash:64m\n");
  const env = { ...process.env, MEMCACHED_PORT_FILENAME: "ports" };
  const parent = await run(["-d", "--config", "conf", ...ANY_PORT], { cwd, env });
  const read = (name) => readFileSync(join(cwd, name), "utf8");
  const pid = Number(read("pid"));
  t.teardown(() => isRunning(pid) && process.kill(pid, "SIGKILL"));

  t.match(parent, { code: 0, stderr: /is listening/ });
  t.match(read("log"), /is listening/);
  t.equal(readlinkSync(`/proc/${pid}/cwd`), "/");
  const session = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ")[3];
  t.equal(Number(session), pid);

  const port = Number(/^TCP INET: (\d+)\n$/.exec(read("ports"))[1]);
  const client = await Client.connect({ host: "127.0.0.1", port });
  t.equal((await client.stats()).pid, pid);
  client.close();

  process.kill(pid, "SIGTERM");
  await until(() => !isRunning(pid));
  t.notOk(existsSync(join(cwd, "pid")), "the pid file goes with it");
});

t.test("root is warned unless it says -u", async (t) => {
  const server = await startServer(t);
  await server.stop();
  t.equal(/running as root/.test(server.log), process.getuid() === 0);
});
