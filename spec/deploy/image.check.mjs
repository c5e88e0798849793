/** Runs the built image as Docker and the charts would. scripts/test-image.sh sets the scene. */
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, chownSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";
import { parseAllDocuments } from "yaml";
import { configure, readSettings } from "../../dist/cli/configure.js";
import { Op, Status, storeExtras } from "../support/binary.mjs";
import { Client, MiB, scratch, until, valueOf } from "../support/server.mjs";
import { PATIENCE_MS } from "../support/until.mjs";
import { BITNAMI_ARGS, lokiArgs, mimirArgs, valuesFor } from "./other-charts.mjs";

const CHART = fileURLToPath(new URL("../../deploy/chart", import.meta.url));
/** Not the address that dashcached listens on by default, so it stands for the pod's. */
const POD_ADDRESS = "127.0.0.2";
const PORT_FILE = "/dev/shm/dashcached.ports";
const MEMORY_MIB = 32;
const VALUE_BYTES = 32_000;
/** Twice what RAM holds. */
const KEYS = Array.from({ length: (2 * MEMORY_MIB * MiB) / VALUE_BYTES }, (_, n) => `key:${n}`);
const SLOW = { timeout: 180_000 };

if (Object.keys(networkInterfaces()).join() !== "lo") {
  throw new Error("This needs a network of its own. Run it with `npm run test:image`.");
}

const output = (program, ...args) =>
  execFileSync(program, args, { encoding: "utf8", stdio: "pipe" });
const image = JSON.parse(output("buildah", "inspect", "--type=image", "dashcached")).Docker.config;
const rootfs = output("buildah", "from", "--pull-never", "dashcached").trim();
t.teardown(() => output("buildah", "rm", rootfs));
t.setTimeout(15 * 60_000);
// buildah has no read-only root, so the server's user loses the folders that it could write to.
output("buildah", "run", "--user=0", rootfs, "chmod", "555", "/tmp", "/var/tmp", "/cache-state");

/** A folder as Kubernetes mounts it for `fsGroup`. */
function volume(t, group) {
  const path = scratch(t);
  chownSync(path, 0, group);
  chmodSync(path, 0o2770);
  return path;
}

/** Starts the image, with `volumes` as `{ mountPath: folder }`, and waits until it is healthy. */
async function start(t, { args = image.Cmd, env = {}, volumes = {}, user, port = 11211 }) {
  // A runtime gives each container an empty /dev/shm, where these all share one.
  rmSync(PORT_FILE, { force: true });
  const run = [
    "run",
    "--cap-drop=all",
    ...(user ? [`--user=${user}:${user}`] : []),
    ...Object.entries({ HOSTNAME: POD_ADDRESS, ...env }).map((pair) => `--env=${pair.join("=")}`),
    ...Object.entries(volumes).map(([to, from]) => `-v=${from}:${to}`),
    rootfs,
  ];
  const child = spawn("buildah", [...run, ...image.Entrypoint, ...args], { stdio: "pipe" });
  const exited = once(child, "close");
  let log = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (log += text));
  t.teardown(() => {
    if (!t.passing()) t.comment(log);
    child.kill("SIGKILL");
  });

  const exec = (...command) =>
    spawnSync("buildah", [...run, ...command], { encoding: "utf8", timeout: PATIENCE_MS });
  await until(
    () => {
      if (child.exitCode !== null) throw new Error(`The container ended:\n${log}`);
      return exec(...image.Healthcheck.Test.slice(1)).status === 0;
    },
    () => `a healthy container:\n${log}`,
  );
  const pid = Number(exec("pgrep", "-x", "memcached|dashcached").stdout);
  t.ok(pid > 0, "one process has the server's name");
  const client = await Client.connect({ host: POD_ADDRESS, port });
  async function stop(signal = "SIGTERM") {
    client.close();
    if (pid > 0) process.kill(pid, signal);
    t.strictSame(await exited, [0, null], `${signal} stops it in order`);
  }
  return { client, pid, exec, stop };
}

async function readsAllFromFlash(t, client) {
  const wrong = [];
  for (const key of KEYS) {
    if (!(await client.get(key))?.equals(valueOf(key, 1, VALUE_BYTES))) wrong.push(key);
  }
  t.strictSame(wrong, [], "every value is there");
  t.ok((await client.stats()).get_extstore > KEYS.length / 2, "and most were read from flash");
}

async function servesAndRestartsWarm(t, { args, user, mountPath, whileServing }) {
  const data = volume(t, user);
  const options = { args, user, volumes: { [mountPath]: data } };
  const first = await start(t, options);
  for (const key of KEYS) await first.client.set(key, valueOf(key, 1, VALUE_BYTES));
  await readsAllFromFlash(t, first.client);
  await whileServing?.();
  await first.stop();

  // Kubernetes gives `fsGroup` the right to read and write every file as it mounts the volume.
  for (const path of readdirSync(data).map((name) => join(data, name))) {
    chmodSync(path, statSync(path).mode | 0o660);
  }
  const second = await start(t, options);
  await readsAllFromFlash(t, second.client);
  await second.stop();
}

function render(...settings) {
  const sets = settings.map((setting) => `--set=${setting}`);
  const documents = parseAllDocuments(output("helm", "template", "cache", CHART, ...sets));
  const byKind = Object.fromEntries(documents.map((d) => [d.get("kind"), d.toJS()]));
  const pod = byKind.StatefulSet.spec.template.spec;
  return { ...byKind, pod, container: pod.containers[0] };
}

t.test("the chart's arguments fit its memory limit and its volume", async (t) => {
  output("helm", "lint", "--strict", CHART);
  for (const [memoryMiB, threads, sizeGiB] of [
    [64, 1, 1],
    [1024, 2, 20],
    [2_000_000, 64, 60_000],
  ]) {
    const settings = [`memoryMiB=${memoryMiB}`, `threads=${threads}`, `volume.sizeGiB=${sizeGiB}`];
    const { args, resources } = render(...settings).container;
    const machine = { cores: 96, cgroupMemoryBytes: parseInt(resources.limits.memory) * MiB };
    const { config, notices } = configure(readSettings(args.slice(1)), { ...machine, env: {} });
    t.strictSame(notices, []);
    t.match(config, { memoryBytes: memoryMiB * MiB, threads, stateFile: "/data/state" });
    t.equal(config.crashRecovery, "exact");
    t.ok(config.flash.devices[0].maxBytes + config.memoryBytes < sizeGiB * 1024 * MiB);
  }
});

t.test("the chart leaves out what is turned off, and refuses what cannot work", async (t) => {
  t.notMatch(render("warmRestart=false").container.args.join(), /\/data\/state|crash/);
  const inRam = render("volume.enabled=false", "extraArgs={-c,4096}");
  t.notMatch(JSON.stringify(inRam), /\/data|volumeClaim/);
  t.strictSame(inRam.container.args.slice(-2), ["-c", "4096"]);
  t.throws(() => render("volume.sizeGiB=1"), /Raise volume.sizeGiB/);
  t.throws(() => render("memory=64"), /memory/);
});

t.test("with no arguments it is a memcached, and not root's", SLOW, async (t) => {
  const { client, pid, exec, stop } = await start(t, {});
  t.equal(await client.set("key", "value"), "STORED");
  t.equal(exec("ps", "-o", "uid=,comm=", `${pid}`).stdout.trim(), "11211 memcached");
  t.match(exec("memcached", "-V").stdout, /^memcached 1\.6/);
  t.equal(exec("sh", "-c", "command -v g++ || command -v make").stdout, "");
  await stop();
});

t.test("our chart's pod serves from flash and restarts warm", SLOW, async (t) => {
  const { Service, pod, container } = render(`memoryMiB=${MEMORY_MIB}`, "volume.sizeGiB=1");
  const portOf = (name) => container.ports.find((port) => port.name === name).containerPort;
  t.strictSame(
    Service.spec.ports.map(({ targetPort }) => portOf(targetPort)),
    [11211, 9150],
  );
  await servesAndRestartsWarm(t, {
    args: container.args,
    user: pod.securityContext.runAsUser,
    mountPath: container.volumeMounts[0].mountPath,
    async whileServing() {
      for (const probe of ["startupProbe", "readinessProbe", "livenessProbe"]) {
        const { port, path } = container[probe].httpGet;
        t.equal((await fetch(`http://${POD_ADDRESS}:${portOf(port)}${path}`)).status, 200, probe);
      }
    },
  });
});

t.test("so does Loki's, scaled down", SLOW, (t) => {
  const cache = { ...valuesFor("loki").chunksCache, allocatedMemory: MEMORY_MIB };
  cache.persistence.storageSize = "2Gi";
  const { mountPath } = cache.persistence;
  return servesAndRestartsWarm(t, { args: lokiArgs(cache), user: 11211, mountPath });
});

t.test("so does Mimir's, whose user the image does not know", SLOW, (t) => {
  const cache = { ...valuesFor("mimir")["chunks-cache"], allocatedMemory: MEMORY_MIB };
  cache.extraExtendedOptions = cache.extraExtendedOptions.replace(/\d+G$/, "1G");
  const [{ mountPath }] = cache.extraVolumeMounts;
  return servesAndRestartsWarm(t, { args: mimirArgs(cache), user: 10001, mountPath });
});

t.test("Bitnami's pod takes a login, and restarts warm after its stop hook", SLOW, async (t) => {
  const user = 1001;
  const secrets = volume(t, user);
  writeFileSync(join(secrets, "memcached-password"), "opensesame");
  const options = {
    args: BITNAMI_ARGS,
    user,
    port: 11222,
    volumes: { "/cache-state": volume(t, user), "/opt/bitnami/memcached/secrets": secrets },
    env: {
      MEMCACHED_PORT_NUMBER: "11222",
      MEMCACHED_USERNAME: "app",
      MEMCACHED_PASSWORD_FILE: "/opt/bitnami/memcached/secrets/memcached-password",
    },
  };
  const logIn = async ({ client }, password) =>
    (await client.binary(Op.saslAuth, { key: "PLAIN", value: `\0app\0${password}` })).status;

  const first = await start(t, options);
  t.equal(await logIn(first, "wrong"), Status.authFailure);
  t.equal(await logIn(first, "opensesame"), Status.ok);
  await first.client.binary(Op.set, { key: "key", extras: storeExtras(), value: "value" });
  t.equal(first.exec("pgrep", "memcached").stdout, `${first.pid}\n`, "the liveness probe");
  t.equal(first.exec("test", "-x", "/usr/bin/pkill").status, 0, "the hook's program");
  await first.stop("SIGUSR1");

  const second = await start(t, options);
  await logIn(second, "opensesame");
  t.equal(String((await second.client.binary(Op.get, { key: "key" })).value), "value");
  await second.stop();
});
