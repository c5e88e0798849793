/**
 * Installs the last commit as users would, and serves from flash with it. This needs the npm
 * registry and Debian's cross-compiler, and compiles the addon four times, so it is
 * `npm run test:install`, not `npm test`.
 */
import { execFileSync, execSync, spawn, spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";
import { Client, FLASH_ONLY, scratch, until, valueOf } from "./support/server.mjs";

const SLOW = { timeout: 15 * 60_000 };
const ROOT = fileURLToPath(new URL("..", import.meta.url));
const SHIPPED =
  /^(addon|bin|deploy|dist|docs|prebuilds|scripts|binding\.gyp|package\.json|LICENSE|\w+\.md)$/;
const SERVER = "node_modules/.bin/dashcached";
const INSTALLED = "node_modules/dashcached";
/** Without what `npm run` added, this checkout's tools among it. */
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_"))),
  PATH: process.env.PATH.replace(/[^:]*node_modules[^:]*:/g, ""),
};

const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, env, encoding: "utf8" });

/** A new project in which the command has been run. */
function project(t, ...command) {
  const cwd = scratch(t);
  writeFileSync(join(cwd, "package.json"), "{}");
  run(cwd, ...command);
  return cwd;
}

async function servesFromFlash(t, cwd, { server = SERVER, moreEnv } = {}) {
  const args = ["-p", "-1", "-o", "ext_path=flash:64m", ...FLASH_ONLY];
  const child = spawn(server, args, {
    cwd,
    env: { ...env, ...moreEnv, MEMCACHED_PORT_FILENAME: "ports" },
    stdio: ["ignore", "ignore", "inherit"],
  });
  t.teardown(() => child.kill("SIGKILL"));
  await until(() => existsSync(join(cwd, "ports")));
  const port = Number(/\d+$/m.exec(readFileSync(join(cwd, "ports"), "utf8"))[0]);
  const client = await Client.connect({ host: "127.0.0.1", port });
  const value = valueOf("key", 1, 4000);
  await client.set("key", value);
  await until(async () => (await client.stats()).tiered_entries === 1);
  t.strictSame(await client.get("key"), value);
  t.equal((await client.stats()).tiered_total_fetches, 1);
  client.close();
}

t.setTimeout(4 * SLOW.timeout);

const tools = project(t, "npm", "install", "--ignore-scripts", "npm@12", "pnpm");
const [npm12, pnpm] = ["npm", "pnpm"].map((name) => join(tools, "node_modules/.bin", name));

const clone = scratch(t);
run(clone, "git", "clone", "--quiet", ROOT, ".");
const tarball = join(clone, run(clone, "npm", "pack", "--silent").trim());

t.test("the package has both binaries, and they ask no more than Node does", SLOW, async (t) => {
  const paths = run(clone, "tar", "-tf", tarball).trim().split("\n");
  t.strictSame(paths.filter((path) => path.endsWith(".node")).sort(), [
    "package/prebuilds/linux-arm64/dashcached.glibc.node",
    "package/prebuilds/linux-x64/dashcached.glibc.node",
  ]);
  t.strictSame(
    paths.filter((path) => !SHIPPED.test(path.split("/")[1])),
    [],
  );
  for (const [arch, machine] of Object.entries({ arm64: "AArch64", x64: "X86-64" })) {
    t.match(run(clone, "readelf", "-h", `prebuilds/linux-${arch}/dashcached.glibc.node`), machine);
  }
  t.doesNotThrow(() => run(clone, "npm", "run", "prepublishOnly"));
  t.equal(run(clone, "git", "status", "--porcelain"), "", "git ignores all that was built");
});

for (const [name, command] of Object.entries({
  "npm --ignore-scripts": ["npm", "install", "--ignore-scripts"],
  "npm 12": [npm12, "install"],
  pnpm: [pnpm, "add"],
})) {
  t.test(`${name} compiles nothing, and it serves`, SLOW, async (t) => {
    const cwd = project(t, ...command, tarball);
    t.notOk(readdirSync(join(cwd, INSTALLED)).includes("build"));
    await servesFromFlash(t, cwd);
  });
}

t.test("a global install serves", SLOW, (t) => {
  const cwd = project(t, npm12, "install", "--global", "--prefix=.", tarball);
  return servesFromFlash(t, cwd, { server: "bin/dashcached" });
});

t.test("a program can embed it, with its types", SLOW, async (t) => {
  const cwd = project(t, "npm", "install", tarball);
  writeFileSync(
    join(cwd, "embed.mts"),
    `import { start } from "dashcached";
    const server = await start({ memory: "8m" });
    console.log(server.port > 0);
    await server.stop();`,
  );
  run(cwd, join(ROOT, "node_modules/.bin/tsc"), "--strict", "--module", "nodenext", "embed.mts");
  t.equal(run(cwd, process.execPath, "embed.mjs"), "true\n");
});

t.test("where no binary fits, the cure in the message works", SLOW, async (t) => {
  const cwd = project(t, pnpm, "add", tarball);
  // With this, the loader looks for what it would on Alpine.
  const moreEnv = { LIBC: "musl" };
  const options = { cwd, env: { ...env, ...moreEnv }, encoding: "utf8", timeout: 30_000 };
  const { status, stderr } = spawnSync(SERVER, ["-p", "-1"], options);
  t.equal(status, 1);
  t.match(stderr, /^.*Cannot load the addon.*libc=musl.*\n$/);

  const PATH = `${join(tools, "node_modules/.bin")}:${env.PATH}`;
  const cure = /`(.*)`/.exec(stderr)[1];
  execSync(cure, { cwd: "/", env: { ...env, PATH, npm_config_ignore_scripts: "true" } });
  await servesFromFlash(t, cwd, { moreEnv });
});

t.test("from a git URL, under npm 12", SLOW, (t) =>
  servesFromFlash(t, project(t, npm12, "install", "--allow-git=root", `git+file://${ROOT}`)),
);
