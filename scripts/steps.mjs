/** What build.mjs and prebuild.mjs are made of. Paths start from the package's folder. */
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const OLD_LIBRARIES = "scripts/old-libraries.h";
/** All that the addon is made from. */
export const ADDON_SOURCES = ["binding.gyp", "addon", OLD_LIBRARIES];
export const ADDON = "build/Release/dashcached.node";

export function filesIn(path) {
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path, { recursive: true }).map((name) => join(path, name));
}

export function run(program, args, { cure = "", env } = {}) {
  // Progress goes to stderr, since `npm pack` prints its result on stdout.
  const options = { stdio: ["ignore", 2, 2], env: { ...process.env, ...env } };
  const { status, error } = spawnSync(program, args, options);
  if (status === 0) return;
  console.error(`${program} failed${error ? ` (${error.code})` : ""}. ${cure}`);
  process.exit(1);
}

/** Runs `make` unless the stamp says that it last succeeded on these very files and folders. */
export function whenChanged(stampPath, inputs, make) {
  const lines = inputs.flatMap(filesIn).map((path) => `${path} ${statSync(path).mtimeMs}\n`);
  const stamp = lines.join("");
  if (existsSync(stampPath) && readFileSync(stampPath, "utf8") === stamp) return;
  rmSync(stampPath, { force: true });
  make();
  writeFileSync(stampPath, stamp);
}

/** Makes ADDON from ADDON_SOURCES, by default here and for this machine. */
export function compileAddon({ folder = ".", arch = process.arch, env } = {}) {
  console.error(`Building the addon for ${arch}`);
  // Most installations of Node bring their headers, which saves node-gyp a download.
  const nodePrefix = dirname(dirname(process.execPath));
  const hasHeaders = existsSync(join(nodePrefix, "include/node/node_api.h"));
  const flags = [
    `--directory=${folder}`,
    `--arch=${arch}`,
    "--jobs=max",
    "--loglevel=warn",
    ...(hasHeaders ? [`--nodedir=${nodePrefix}`] : []),
  ];
  // gyp runs the compiler here, and make runs it in build/.
  // Without RTTI, make_shared calls a function of GCC 9's library.
  const CXXFLAGS = `-iquote .. -include ${OLD_LIBRARIES} -frtti ${process.env.CXXFLAGS ?? ""}`;
  run("node-gyp", ["configure", "build", ...flags], {
    cure: "It needs a C++17 compiler, Linux's headers, make and python3.",
    env: { ...env, CXXFLAGS },
  });
}
