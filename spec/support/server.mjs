/**
 * Starts a real server for a test, on loopback and in a scratch folder, and ends it afterwards.
 *
 *   const server = await startServer(t, { threads: 3, flash: "64m", flashOnly: true });
 *   const client = await server.connect();
 *   await client.set("key", valueOf("key", 1, 4000));
 *   await server.settled(); // the value is now on flash and nowhere else
 *   t.equal(await client.exchange("touch key 0\r\n"), "TOUCHED\r\n");
 */
import { spawn } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Client } from "./client.mjs";
import { commandFor, DEFAULT_MODE } from "./modes.mjs";
import { until } from "./until.mjs";

export { Client } from "./client.mjs";
export { needs } from "./needs.mjs";
export { until } from "./until.mjs";
export { valueOf } from "./values.mjs";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** With these a finished stash drops the value from RAM, and no read brings it back. */
export const FLASH_ONLY = ["--tiered_experimental_cooling=false", "--tiered_upload_threshold=1"];

const CLOCK_TICKS_PER_SECOND = 100;

const running = new Set();
const scratchFolders = [];
process.on("exit", () => {
  for (const child of running) child.kill("SIGKILL");
  for (const folder of scratchFolders) rmSync(folder, { recursive: true, force: true });
});

/** A new folder, removed when the test ends. */
export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), "dashcached-"));
  scratchFolders.push(folder);
  t.teardown(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/**
 * Starts a server and waits until it listens. Every option may be left out.
 *
 * - `threads` (1) and `memoryMiB` (64): `-t` and `-m`. `null` leaves the flag out.
 * - `flash`: a size such as "64m", for flash files named after `flash` in the folder.
 * - `flashOnly`: adds FLASH_ONLY.
 * - `port`: -1, any free port. `socket`: the path of a unix socket to serve instead.
 * - `host`: 127.0.0.1. `null` leaves `-l` out.
 * - `args`, `env`: more flags, and more of the environment.
 * - `dir`: the working folder, to start again on the files of an earlier server.
 * - `mode`: see modes.mjs. "memcached" starts Debian's memcached.
 * - `wrapper`: a command to start it through, which must exec it, as `["prlimit", "-n100"]`.
 */
export async function startServer(t, options = {}) {
  const server = spawnServer(t, options);
  await server.listening();
  return server;
}

/** Like startServer, without the wait: for a start that should fail, await `server.exited`. */
export function spawnServer(t, options = {}) {
  const server = new Server({ ...options, dir: options.dir ?? scratch(t) });
  t.teardown(async () => {
    if (!t.passing()) t.comment(`Log of ${server.command.join(" ")}\n${server.log.slice(-4000)}`);
    await server.stop("SIGKILL");
  });
  return server;
}

function flagsFor(options) {
  const { threads = 1, memoryMiB = 64, host = "127.0.0.1", port = -1, socket, flash } = options;
  return [
    ...(socket ? ["-s", socket] : ["-p", port]),
    ...(socket || host === null ? [] : ["-l", host]),
    ...(threads === null ? [] : ["-t", threads]),
    ...(memoryMiB === null ? [] : ["-m", memoryMiB]),
    ...(flash ? ["-o", `ext_path=${join(options.dir, "flash")}:${flash}`] : []),
    ...(options.flashOnly ? FLASH_ONLY : []),
    ...(options.args ?? []),
  ].map(String);
}

let serversStarted = 0;

class Server {
  /** All that it has written to stdout and stderr. */
  log = "";
  /** The TCP ports, as the port file lists them. */
  ports = [];
  /** `{ code, signal }`, once it has ended. `exited` is the promise of that. */
  exit;
  #options;
  #child;
  #portFile;
  #clients = [];
  #statsClient;

  constructor(options) {
    this.#options = options;
    this.dir = options.dir;
    this.mode = options.mode ?? DEFAULT_MODE;
    this.#portFile = join(this.dir, `ports-${serversStarted++}`);
    this.command = [...(options.wrapper ?? []), ...commandFor(this.mode), ...flagsFor(options)];
    const child = spawn(this.command[0], this.command.slice(1), {
      cwd: this.dir,
      // tap's NODE_OPTIONS would load its coverage hooks into the server, and into its memory.
      env: {
        ...process.env,
        NODE_OPTIONS: undefined,
        NODE_V8_COVERAGE: "",
        MEMCACHED_PORT_FILENAME: this.#portFile,
        ...options.env,
      },
      stdio: ["ignore", "pipe", "pipe"],
    });
    running.add(child);
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text) => (this.log += text));
    }
    child.on("error", (error) => (this.log += `${error.message}\n`));
    this.exited = new Promise((resolve) => {
      child.on("close", (code, signal) => {
        running.delete(child);
        resolve((this.exit = { code, signal }));
      });
    });
    this.#child = child;
    this.pid = child.pid;
  }

  get port() {
    return this.ports[0];
  }

  get address() {
    return `127.0.0.1:${this.port}`;
  }

  async listening() {
    const { socket } = this.#options;
    await until(() => {
      if (this.exit) throw new Error(`The server ended instead of listening:\n${this.log}`);
      return socket ? this.#accepts() : existsSync(this.#portFile);
    }, "the server to listen");
    if (socket) return;
    const lines = readFileSync(this.#portFile, "utf8").matchAll(/^TCP INET6?: (\d+)$/gm);
    this.ports = [...lines].map((match) => Number(match[1]));
  }

  async #accepts() {
    const client = await this.connect().catch(() => undefined);
    client?.close();
    return client !== undefined;
  }

  /** `options` are those of net.connect; `tls` among them holds those of tls.connect. */
  async connect(options = {}) {
    const { socket } = this.#options;
    const target = socket ? { path: socket } : { host: "127.0.0.1", port: this.port };
    const client = await Client.connect({ ...target, ...options });
    this.#clients.push(client);
    return client;
  }

  /** `stats`, or one group of it, over a connection that is kept for the purpose. */
  async stats(group) {
    this.#statsClient ??= await this.connect();
    return this.#statsClient.stats(group);
  }

  /** Waits until `condition(stats)` holds, and gives those stats. */
  untilStats(condition, timeoutMs) {
    let stats;
    return until(
      async () => condition((stats = await this.stats())) && stats,
      () => `${condition}, with stats ${JSON.stringify(stats)}`,
      timeoutMs,
    );
  }

  /** Waits until no flash I/O is pending. With `flashOnly`, values are then on flash alone. */
  settled() {
    return this.untilStats((s) => !s.tiered_pending_stash_cnt && !s.tiered_pending_read_cnt);
  }

  /** By how much each numeric stat changes while `action` runs and its I/O ends. */
  async statsChange(action) {
    const before = await this.settled();
    await action();
    const after = await this.settled();
    const numeric = Object.keys(after).filter((name) => typeof after[name] === "number");
    return Object.fromEntries(numeric.map((name) => [name, after[name] - before[name]]));
  }

  untilLogged(pattern) {
    return until(
      () => this.log.match(pattern),
      () => `${pattern} in the log:\n${this.log}`,
    );
  }

  peakRssBytes() {
    const status = readFileSync(`/proc/${this.pid}/status`, "utf8");
    return Number(/^VmHWM:\s+(\d+) kB/m.exec(status)[1]) * KiB;
  }

  /** What the server promises to stay within, under any load. */
  get memoryBoundBytes() {
    const { threads = 1, memoryMiB = 64 } = this.#options;
    return (memoryMiB + 80 + 32 * (threads - 1)) * MiB;
  }

  /** User and system time of all its threads. */
  cpuSeconds() {
    const stat = readFileSync(`/proc/${this.pid}/stat`, "utf8");
    const [user, system] = stat.split(") ").at(-1).split(" ").slice(11, 13);
    return (Number(user) + Number(system)) / CLOCK_TICKS_PER_SECOND;
  }

  signal(name) {
    this.#child.kill(name);
  }

  /** Sends the signal, unless it has ended already, and gives `{ code, signal }`. */
  async stop(signal = "SIGTERM") {
    this.signal(signal);
    const exit = await this.exited;
    for (const client of this.#clients) client.close();
    return exit;
  }
}
