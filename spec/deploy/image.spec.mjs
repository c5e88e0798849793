/** The image's scripts and the charts' values, without the image. image.check.mjs has that. */
import { spawnSync } from "node:child_process";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";
import { parse } from "yaml";
import { configure, readSettings } from "../../dist/cli/configure.js";
import { readCredentials } from "../../dist/server/listening/credentials.js";
import { MiB, scratch, startServer, until } from "../support/server.mjs";
import { grafanaLimitMiB, lokiArgs, mimirArgs, valuesFor } from "./other-charts.mjs";

const GiB = 1024 * MiB;
const pathOf = (relative) => fileURLToPath(new URL(`../../${relative}`, import.meta.url));
const folder = scratch(t);

// In the server's place, a program that tells what it was given.
const TELL = `#!/bin/sh\nprintf '%s\\0' "$MEMCACHED_SASL_PWDB" "$@"\n`;
writeFileSync(join(folder, "dashcached"), TELL, { mode: 0o755 });

function run(script, args, env) {
  const PATH = [folder, pathOf("deploy/image"), process.env.PATH].join(":");
  const options = { cwd: folder, env: { PATH, TMPDIR: folder, ...env }, encoding: "utf8" };
  return spawnSync(script, args, options);
}

/** What the server gets from a container that is given these. */
function enter(args, env) {
  const { status, stdout, stderr } = run("docker-entrypoint.sh", args, env);
  const [passwordFile, ...words] = stdout.split("\0").slice(0, -1);
  return { status, stderr, passwordFile, words };
}

function configured({ words, passwordFile }, machine) {
  const env = { MEMCACHED_SASL_PWDB: passwordFile };
  return configure(readSettings(words), { cores: 4, env, ...machine });
}

t.test("arguments are read as the official image reads them", async (t) => {
  t.strictSame(enter([]).words, ["--as-memcached"]);
  t.strictSame(enter(["memcached"]).words, ["--as-memcached"]);
  t.strictSame(enter(["-m 64", "", "*"]).words, ["--as-memcached", "-m 64", "", "*"]);
  t.strictSame(enter(["memcached", "-m", "64"]).words, ["--as-memcached", "-m", "64"]);
  t.strictSame(enter(["dashcached", "top"], { MEMCACHED_THREADS: "2" }).words, ["top"]);
  t.equal(enter(["sh", "-c", "exit 7"]).status, 7);
});

t.test("Bitnami's variables become flags, and an argument wins over them", async (t) => {
  const entered = enter(["-c", "50"], {
    MEMCACHED_PORT_NUMBER: "11222",
    MEMCACHED_LISTEN_ADDRESS: "127.0.0.2",
    MEMCACHED_CACHE_SIZE: "128",
    MEMCACHED_MAX_CONNECTIONS: "2000",
    MEMCACHED_THREADS: "3",
    MEMCACHED_MAX_ITEM_SIZE: "8388608",
    MEMCACHED_EXTRA_FLAGS: " -M\n--metrics-port 9150\t--metrics-address * ",
  });
  const { config, notices } = configured(entered);
  t.match(config, {
    listeners: [{ host: "127.0.0.2", port: 11222 }],
    memoryBytes: 128 * MiB,
    maxConnections: 50,
    threads: 3,
    maxItemBytes: 8 * MiB,
    evictions: false,
  });
  t.strictSame(config.metrics, { host: "*", port: 9150 });
  t.strictSame(notices, []);
  t.equal(configured(enter([], { MEMCACHED_MAX_CONNECTIONS: "2000" })).config.maxConnections, 2000);
});

t.test("empty variables, and those that Kubernetes sets for a service, do nothing", async (t) => {
  const env = {
    MEMCACHED_USERNAME: "",
    MEMCACHED_PASSWORD: "",
    MEMCACHED_THREADS_FILE: "",
    MEMCACHED_PORT: "tcp://127.0.0.1:11211",
  };
  t.strictSame(enter([], env).words, ["--as-memcached"]);
});

t.test("a password turns SASL on, and stays off the command line", async (t) => {
  const password = String.raw`pä ss:#'"$HOME\n%s*`;
  const secret = join(folder, "secret");
  writeFileSync(secret, `${password}\n`);
  for (const [user, env] of [
    ["root", { MEMCACHED_PASSWORD: password }],
    [
      "app",
      { MEMCACHED_USERNAME: "app", MEMCACHED_PASSWORD: "x", MEMCACHED_PASSWORD_FILE: secret },
    ],
  ]) {
    const entered = enter([], env);
    t.strictSame(entered.words, ["--as-memcached", "-S"]);
    const { path } = configured(entered).config.auth;
    t.strictSame(readCredentials(path), [{ user, password }]);
    t.equal(statSync(path).mode & 0o777, 0o600);
  }
});

t.test("a login that cannot be set up stops the start, with the cause", async (t) => {
  const MEMCACHED_PASSWORD = "secret";
  for (const [env, cause] of [
    [{ MEMCACHED_PASSWORD_FILE: "/no/such" }, /Cannot read '\/no\/such', which MEMCACHED_PASS/],
    [{ MEMCACHED_PASSWORD_FILE: folder }, /Cannot read/],
    [{ MEMCACHED_PASSWORD: "secret\nguest:guest" }, /MEMCACHED_PASSWORD has a control/],
    [{ MEMCACHED_PASSWORD: "secret " }, /MEMCACHED_PASSWORD has .* a blank/],
    [{ MEMCACHED_PASSWORD, MEMCACHED_USERNAME: "a:b" }, /MEMCACHED_USERNAME has a colon/],
    [{ MEMCACHED_PASSWORD, MEMCACHED_USERNAME: "#a" }, /MEMCACHED_USERNAME has/],
    [{ MEMCACHED_PASSWORD, TMPDIR: "/no/such" }, /Set TMPDIR/],
  ]) {
    const { status, stderr, words } = enter([], env);
    t.strictSame({ status, words }, { status: 1, words: [] });
    t.match(stderr, cause);
    t.notMatch(stderr, "secret");
  }
});

for (const [chart, args] of Object.entries({ loki: lokiArgs(), mimir: mimirArgs() })) {
  t.test(`${chart}'s arguments keep all their RAM in its pod, on a large node`, async (t) => {
    const cgroupMemoryBytes = grafanaLimitMiB(2048) * MiB;
    const { config } = configured(enter(args), { cores: 96, cgroupMemoryBytes });
    t.equal(config.listeners[0].host, "*");
    t.equal(config.memoryBytes, 2 * GiB);
    t.equal(config.stateFile, "/data/state");
    t.match(config.flash.devices, [{ prefix: "/data/file", maxBytes: 90 * GiB }]);
  });
}

t.test("the chart and the values name this version", async (t) => {
  const { version } = JSON.parse(readFileSync(pathOf("package.json"), "utf8"));
  const chart = parse(readFileSync(pathOf("deploy/chart/Chart.yaml"), "utf8"));
  const tags = ["loki", "mimir"].map((name) => valuesFor(name).memcached.image.tag);
  t.strictSame([chart.version, chart.appVersion, ...tags], Array(4).fill(version));
});

t.test("the health check passes only while the server answers", async (t) => {
  const args = ["-l", "proto[binary]:127.0.0.1", "-l", "127.0.0.2"];
  const server = await startServer(t, { args });
  const env = { MEMCACHED_PORT_FILENAME: join(folder, "ports"), HOSTNAME: "127.0.0.2" };
  const check = () => {
    const { status, stdout, stderr } = run("dashcached-health", [], env);
    return `${status} ${stdout}${stderr}`.trim();
  };

  t.equal(check(), "1 not serving yet");
  t.equal(server.ports.length, 3);
  for (const port of server.ports.toReversed()) {
    writeFileSync(env.MEMCACHED_PORT_FILENAME, `TCP INET: ${port}\n`);
    t.equal(check(), "0");
  }
  server.signal("SIGSTOP");
  t.equal(check(), `1 no answer on port ${server.port}`);
  await server.stop("SIGKILL");
  // The kernel closes a killed process's rings, and the listeners that they hold, a little later.
  t.equal(await until(() => check().replace(/^0$/, "")), `1 port ${server.port} is closed`);
});
