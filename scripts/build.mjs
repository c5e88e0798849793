/**
 * Brings the named parts up to date, by default all three, and does nothing if they are:
 *
 *   node scripts/build.mjs [packages] [addon] [typescript] [--force]
 *
 * Run it through npm, which puts node-gyp and tsc on the PATH.
 */
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const words = process.argv.slice(2);
const isForced = words.includes("--force");

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));
const filesIn = (folder) => readdirSync(folder, { recursive: true }).map((n) => join(folder, n));

function run(program, args, cure = "") {
  // Progress goes to stderr, since `npm pack` prints its result on stdout.
  const { status, error } = spawnSync(program, args, { stdio: ["ignore", 2, 2] });
  if (status === 0) return;
  console.error(`${program} failed${error ? ` (${error.code})` : ""}. ${cure}`);
  process.exit(1);
}

/** Runs `make` unless the stamp says that it last succeeded on these very files. */
function whenChanged(stampPath, inputs, make) {
  const stamp = inputs.map((path) => `${path} ${statSync(path).mtimeMs}\n`).join("");
  if (!isForced && existsSync(stampPath) && readFileSync(stampPath, "utf8") === stamp) return;
  rmSync(stampPath, { force: true });
  make();
  writeFileSync(stampPath, stamp);
}

function packages() {
  const locked = readJson("package-lock.json").packages;
  const isInstalled = (name) => {
    const path = `node_modules/${name}`;
    return existsSync(path) && readJson(`${path}/package.json`).version === locked[path].version;
  };
  const { dependencies, devDependencies } = locked[""];
  if (Object.keys({ ...dependencies, ...devDependencies }).every(isInstalled)) return;
  console.error("Installing packages");
  // An npm that called us passes its own settings down, as `npm install -g` and `--dry-run` do.
  const here = ["--global=false", "--dry-run=false", "--prefix=.", "--include=dev"];
  run("npm", ["install", "--no-save", "--ignore-scripts", "--no-audit", "--no-fund", ...here]);
}

function addon() {
  whenChanged("build/Release/.stamp", ["binding.gyp", ...filesIn("addon")], () => {
    console.error("Building the addon");
    // Most installations of Node bring their headers, which saves node-gyp a download.
    const nodePrefix = dirname(dirname(process.execPath));
    const hasHeaders = existsSync(join(nodePrefix, "include/node/node_api.h"));
    const steps = isForced ? ["rebuild"] : ["configure", "build"];
    const flags = [
      "--jobs=max",
      "--loglevel=warn",
      ...(hasHeaders ? [`--nodedir=${nodePrefix}`] : []),
    ];
    run("node-gyp", [...steps, ...flags], "It needs Linux, a C++17 compiler, make and python3.");
  });
}

function typescript() {
  whenChanged("dist/.stamp", ["tsconfig.json", "package-lock.json", ...filesIn("lib")], () => {
    console.error("Compiling TypeScript");
    run("tsc", []);
    // tsc leaves behind what it made from a source that is gone, and it would be packed.
    for (const path of filesIn("dist").filter((name) => /\.(js|d\.ts)$/.test(name))) {
      if (!existsSync(path.replace(/^dist(.*?)\.(js|d\.ts)$/, "lib$1.ts"))) rmSync(path);
    }
  });
}

const parts = [packages, addon, typescript];
const named = parts.filter((part) => words.includes(part.name));
for (const part of named.length > 0 ? named : parts) part();
