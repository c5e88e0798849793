/** Three servers behind twemproxy, with the configuration that the project ships. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { scenario } from "../support/scenario.mjs";
import { Client, needs, scratch, until, valueOf } from "../support/server.mjs";

const CONFIG = readFileSync(new URL("../../deploy/nutcracker.yml", import.meta.url), "utf8");
const KEYS = Array.from({ length: 600 }, (_, index) => `${index}:item`);
const VALUE_BYTES = 3000;

async function freePort() {
  const listener = createServer().listen(0, "127.0.0.1");
  await once(listener, "listening");
  const { port } = listener.address();
  await once(listener.close(), "close");
  return port;
}

/** Only the addresses change: to unix sockets, which no other test can take during a restart. */
async function startProxy(t, sockets) {
  const dir = scratch(t);
  const path = join(dir, "proxy");
  const addresses = [path, ...sockets];
  writeFileSync(
    `${path}.yml`,
    CONFIG.replace(/127\.0\.0\.1:\d+/g, () => addresses.shift()),
  );
  const files = ["-c", `${path}.yml`, "-o", `${path}.log`, "-p", `${path}.pid`];
  const stats = ["-a", "127.0.0.1", "-s", String(await freePort())];
  const proxy = spawn("nutcracker", [...files, ...stats], { stdio: "ignore" });
  t.teardown(() => proxy.kill("SIGKILL"));
  const client = await until(() => Client.connect({ path }).catch(() => undefined), "nutcracker");
  t.teardown(() => client.close());
  return client;
}

/** Uses the fleet, and remembers for each key the last version that was acknowledged. */
class Application {
  versions = new Map();

  constructor(client) {
    this.client = client;
  }

  async write(keys, version) {
    for (const key of keys) {
      const reply = await this.client.set(key, valueOf(key, version, VALUE_BYTES));
      if (reply === "STORED") this.versions.set(key, version);
    }
  }

  async read() {
    const outcomes = { hits: 0, misses: 0, errors: 0, wrong: 0 };
    for (const key of KEYS) outcomes[await this.#outcomeOf(key)]++;
    return outcomes;
  }

  async #outcomeOf(key) {
    const line = await this.client.command(`get ${key}`);
    if (!line.startsWith("VALUE")) return line === "END" ? "misses" : "errors";
    const reply = await this.client.read(VALUE_BYTES + "\r\nEND\r\n".length);
    const latest = valueOf(key, this.versions.get(key), VALUE_BYTES);
    return reply.subarray(0, VALUE_BYTES).equals(latest) ? "hits" : "wrong";
  }
}

scenario(
  "one server is killed, one restarts warm, and no wrong value is served",
  async (t, start) => {
    if (!needs(t, "nutcracker")) return;
    const hosts = [1, 2, 3].map(() => {
      const dir = scratch(t);
      const args = ["-e", join(dir, "state")];
      return { dir, socket: join(dir, "socket"), threads: 2, flash: "64m", flashOnly: true, args };
    });
    const servers = await Promise.all(hosts.map(start));
    const app = new Application(
      await startProxy(
        t,
        hosts.map(({ socket }) => socket),
      ),
    );
    const expect = async (outcomes, what) =>
      t.strictSame(await app.read(), { misses: 0, errors: 0, wrong: 0, ...outcomes }, what);

    await app.write(KEYS, 0);
    const shares = await Promise.all(servers.map(async (s) => (await s.settled()).tiered_entries));
    t.ok(Math.min(...shares) > KEYS.length / 6, `the keys are spread: ${shares}`);
    await expect({ hits: KEYS.length }, "all are served");

    await servers[0].stop("SIGKILL");
    t.match(await servers[1].stop("SIGTERM"), { code: 0 });
    await app.write(KEYS, 1);
    await expect(
      { hits: shares[2], errors: shares[0] + shares[1] },
      "no key moves to another host",
    );

    // A unix socket takes clients before its server has loaded, and the proxy would time out.
    await Promise.all(hosts.slice(0, 2).map(async (host) => (await start(host)).stats()));
    await expect(
      { hits: shares[1] + shares[2], misses: shares[0] },
      "only the killed one is empty",
    );
    await app.write(KEYS, 2);
    await expect({ hits: KEYS.length }, "and it fills again");
  },
  ["auto"],
);
