/**
 * Runs the tap specs, three at a time, and ends with `N passed, N failed`:
 *
 *   node scripts/test.mjs [file or folder...]
 *
 * Each runs as plain `node FILE`. tap's own runner would load its TypeScript and coverage hooks
 * into every spec and every server that a spec starts, which costs seconds and spoils the
 * measurements of memory. With CI=true a skip is a failure.
 */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { Parser } from "tap-parser";

/** Specs spend a good part of their time waiting, so this many keep two cores busy. */
const JOBS = 3;
const TIMEOUT_SECONDS = Number(process.env.TAP_TIMEOUT ?? 300);
/** Time for a spec that tap has timed out to report it and clean up. */
const GRACE_SECONDS = 10;
const SPEC_ENV = {
  ...process.env,
  TAP_TIMEOUT: String(TIMEOUT_SECONDS),
  // Specs stay on loopback, and each of their hundreds of Node processes would parse this bundle.
  NODE_EXTRA_CA_CERTS: undefined,
};
const isCi = process.env.CI === "true";

function specsIn(path) {
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path, { recursive: true });
  return names.filter((name) => name.endsWith(".spec.mjs")).map((name) => join(path, name));
}

async function runSpec(path) {
  const result = { passed: 0, failures: [], skips: [], stderr: "" };
  const parser = new Parser();
  parser.on("pass", () => result.passed++);
  parser.on("fail", (point) => result.failures.push(point));
  for (const event of ["skip", "todo"]) {
    parser.on(event, (point) => (isCi ? result.failures : result.skips).push(point));
  }
  const child = spawn(process.execPath, [path], {
    env: SPEC_ENV,
    stdio: ["ignore", "pipe", "pipe"],
    timeout: (TIMEOUT_SECONDS + GRACE_SECONDS) * 1000,
    killSignal: "SIGKILL",
  });
  child.stdout.pipe(parser);
  child.stderr.setEncoding("utf8").on("data", (text) => (result.stderr += text));
  const [[code, signal]] = await Promise.all([once(child, "close"), once(parser, "complete")]);

  const hasAsserted = result.passed + result.skips.length > 0;
  if (result.failures.length === 0 && (code !== 0 || !parser.ok || !hasAsserted)) {
    const name = `${path} ended with ${signal ?? `code ${code}`} after ${result.passed} assertions`;
    result.failures.push({ ok: false, name, fullname: name });
  }
  return result;
}

function describe(point) {
  return Parser.stringify([["assert", { ...point, id: 0, name: point.fullname }]]);
}

function report(path, { passed, failures, skips, stderr }, seconds) {
  const verdict = failures.length > 0 ? "FAIL" : "ok  ";
  console.log(`${verdict} ${path} (${passed} passed, ${seconds.toFixed(1)} s)`);
  for (const skip of skips) console.log(`     SKIP ${skip.fullname}: ${skip.skip || skip.todo}`);
  if (failures.length === 0) return;
  const details = failures.map(describe).join("") + stderr;
  console.log(details.trim().replace(/^/gm, "     "));
}

const paths = process.argv.length > 2 ? process.argv.slice(2) : ["spec"];
// The longest are in spec/wire, and one that started last would end alone.
const waiting = paths.flatMap(specsIn).sort().reverse();
const total = { passed: 0, failed: 0, skipped: 0 };

async function work() {
  while (waiting.length > 0) {
    const path = waiting.shift();
    const startedMs = performance.now();
    const result = await runSpec(path);
    report(path, result, (performance.now() - startedMs) / 1000);
    total.passed += result.passed;
    total.failed += result.failures.length;
    total.skipped += result.skips.length;
  }
}

await Promise.all(Array.from({ length: JOBS }, work));
if (total.skipped > 0) console.log(`${total.skipped} skipped; .ci/run installs what they need`);
console.log(`${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed > 0 || total.passed === 0 ? 1 : 0;
