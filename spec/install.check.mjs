/**
 * Installs the last commit as a user would, and serves from flash with it. This needs the npm
 * registry and compiles the addon several times, so it is `npm run test:install`, not `npm test`.
 */
import { execFileSync, spawn } from "node:child_process";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";
import { Client, FLASH_ONLY, scratch, until, valueOf } from "./support/server.mjs";

const TIMEOUT_MS = 15 * 60_000;
const ROOT = fileURLToPath(new URL("..", import.meta.url));
const SHIPPED = /^(addon|bin|deploy|dist|docs|scripts|binding\.gyp|package\.json|LICENSE|\w+\.md)$/;
/** Without what `npm run` added, this checkout's tools among it. */
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_"))),
  PATH: process.env.PATH.replace(/[^:]*node_modules[^:]*:/g, ""),
};

const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, env, encoding: "utf8" });

async function servesFromFlash(t, spec) {
  const cwd = scratch(t);
  writeFileSync(join(cwd, "package.json"), "{}");
  run(cwd, "npm", "install", spec);
  const names = readdirSync(join(cwd, "node_modules/dashcached"));
  t.strictSame(
    names.filter((name) => name !== "build" && !SHIPPED.test(name)),
    [],
  );

  const args = ["-p", "-1", "-o", "ext_path=flash:64m", ...FLASH_ONLY];
  const child = spawn("node_modules/.bin/dashcached", args, {
    cwd,
    env: { ...env, MEMCACHED_PORT_FILENAME: "ports" },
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

  writeFileSync(
    join(cwd, "embed.mts"),
    `import { start } from "dashcached";
    const server = await start({ memory: "8m" });
    console.log(server.port > 0);
    await server.stop();`,
  );
  run(cwd, join(ROOT, "node_modules/.bin/tsc"), "--strict", "--module", "nodenext", "embed.mts");
  t.equal(run(cwd, process.execPath, "embed.mjs"), "true\n");
}

t.setTimeout(TIMEOUT_MS);

t.test("from npm pack", { timeout: TIMEOUT_MS }, async (t) => {
  const clone = scratch(t);
  run(clone, "git", "clone", "--quiet", ROOT, ".");
  await servesFromFlash(t, join(clone, run(clone, "npm", "pack", "--silent").trim()));
});

t.test("from a git URL", { timeout: TIMEOUT_MS }, (t) => servesFromFlash(t, `git+file://${ROOT}`));
