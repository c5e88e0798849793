/**
 * Fills prebuilds/ with the binaries that a package carries. npm runs it after build.mjs.
 *
 *   node scripts/prebuild.mjs [--release]
 *
 * An install from git gets this machine's binary alone, and `npm pack` adds the other processor's.
 * A missing cross-compiler, or a binary that needs newer libraries than Node does, is a warning,
 * since the package still serves here. With --release it is an error.
 */
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ADDON, ADDON_SOURCES, compileAddon, whenChanged } from "./steps.mjs";

const CROSS_COMPILERS = {
  x64: { program: "x86_64-linux-gnu-g++", debianPackage: "g++-x86-64-linux-gnu" },
  arm64: { program: "aarch64-linux-gnu-g++", debianPackage: "g++-aarch64-linux-gnu" },
};
/** The newest symbol versions in glibc 2.28 and GCC 8's libraries. */
const NEWEST_VERSIONS = { GLIBC: "2.28", GLIBCXX: "3.4.25", CXXABI: "1.3.11", GCC: "7.0.0" };

const isRelease = process.argv.includes("--release");
const isPacking = isRelease || ["pack", "publish"].includes(process.env.npm_command);
const hostLibc = process.report.getReport().header.glibcVersionRuntime ? "glibc" : "musl";

function complain(message) {
  console.error(`${isRelease ? "Error" : "Warning"}: ${message}`);
  if (isRelease) process.exitCode = 1;
}

function tooNewSymbols(binary) {
  const table = execFileSync("readelf", ["--dyn-syms", "--wide", binary], { encoding: "utf8" });
  return [...table.matchAll(/\w+@([A-Z]+)_([\d.]+)/g)]
    .filter(([, library, version]) => isNewer(version, NEWEST_VERSIONS[library] ?? "0"))
    .map(([symbol]) => symbol);
}

function isNewer(version, than) {
  return version.localeCompare(than, "en", { numeric: true }) > 0;
}

/** Puts a binary where node-gyp-build looks for it. */
function carry(binary, arch, libc) {
  cpSync(binary, `prebuilds/linux-${arch}/dashcached.${libc}.node`);
  const symbols = isPacking && libc === "glibc" ? tooNewSymbols(binary) : [];
  if (symbols.length === 0) return;
  complain(
    `The ${arch} addon will not load on the oldest systems that Node runs on: it needs ` +
      `${symbols.join(", ")}. Pack on Debian 12, or extend scripts/old-libraries.h.`,
  );
}

function crossCompile(arch, { program, debianPackage }) {
  if (spawnSync(program, ["--version"]).status !== 0) {
    complain(`The package has no ${arch} addon: ${program} is missing. Install ${debianPackage}.`);
    return;
  }
  // node-gyp always builds in build/ beside binding.gyp, and this machine's addon is there.
  const folder = `build-${arch}`;
  whenChanged(join(folder, ".stamp"), ADDON_SOURCES, () => {
    rmSync(folder, { recursive: true, force: true });
    for (const path of ADDON_SOURCES) cpSync(path, join(folder, path), { recursive: true });
    compileAddon({ folder, arch, env: { CXX: program, LINK: program } });
  });
  carry(join(folder, ADDON), arch, "glibc");
}

rmSync("prebuilds", { recursive: true, force: true });
carry(ADDON, process.arch, hostLibc);
if (isRelease && hostLibc !== "glibc") complain("A release must be packed on a glibc system.");
for (const [arch, compiler] of Object.entries(CROSS_COMPILERS)) {
  if (isPacking && arch !== process.arch) crossCompile(arch, compiler);
}
