/**
 * Brings the named parts up to date, by default all three, and does nothing if they are:
 *
 *   node scripts/build.mjs [packages] [addon] [typescript] [--force]
 *
 * Run it through npm, which puts node-gyp and tsc on the PATH.
 */
import { existsSync, readFileSync, rmSync } from "node:fs";
import { ADDON_SOURCES, compileAddon, filesIn, run, whenChanged } from "./steps.mjs";

const words = process.argv.slice(2);
const isForced = words.includes("--force");

const readJson = (path) => JSON.parse(readFileSync(path, "utf8"));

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
  if (isForced) rmSync("build", { recursive: true, force: true });
  whenChanged("build/Release/.stamp", ADDON_SOURCES, compileAddon);
}

function typescript() {
  if (isForced) rmSync("dist/.stamp", { force: true });
  whenChanged("dist/.stamp", ["tsconfig.json", "package-lock.json", "lib"], () => {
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
