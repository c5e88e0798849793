/**
 * Preloaded into a server, it kills the process in the middle of its work on files. A step is a
 * call of the main thread that changes a file, or that hands a file to a worker. Steps count from
 * the first whose name matches STEPS_FROM. Each is logged before it is taken, but for number
 * KILL_AT_STEP, where the process dies. A worker is first given a moment to get under way.
 */
const fs = require("node:fs");
const { basename } = require("node:path");
const { MessagePort, isMainThread } = require("node:worker_threads");

const FILE_CALLS = [
  ...["writeSync", "fchmodSync", "ftruncateSync", "unlinkSync", "linkSync", "rmSync"],
  ...["fdatasync", "fsync"],
];
const WORKER_CALLS = /Snapshot$|State$|Commands$|^closeConnections$/;
const WORKER_HEAD_START_MS = 3;
const STDERR = 2;

const { writeSync } = fs;
const from = new RegExp(process.env.STEPS_FROM ?? "");
let steps = 0;
let isWorkerBusy = false;

function step(name) {
  if (steps === 0 && !from.test(name)) return;
  if (++steps === Number(process.env.KILL_AT_STEP)) process.kill(process.pid, "SIGKILL");
  writeSync(STDERR, `step: ${name}\n`);
}

function watchFiles(owner, call) {
  const original = owner[call];
  owner[call] = (file, ...rest) => {
    const path = typeof file === "number" ? fs.readlinkSync(`/proc/self/fd/${file}`) : file;
    const name = path === process.cwd() ? "." : basename(path);
    if (/^(\.$|state|snapshot|flash)/.test(name)) step(`${call.replace("Sync", "")} ${name}`);
    return original(file, ...rest);
  };
}

function watchWorkers() {
  const { postMessage } = MessagePort.prototype;
  MessagePort.prototype.postMessage = function (message, ...rest) {
    if (WORKER_CALLS.test(message.name)) {
      if (isWorkerBusy) {
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, WORKER_HEAD_START_MS);
      }
      step(message.name);
      isWorkerBusy = /^(await|save|load)/.test(message.name);
    }
    postMessage.call(this, message, ...rest);
  };
}

if (isMainThread) {
  for (const call of FILE_CALLS) watchFiles(fs, call);
  for (const call of ["rename", "unlink"]) watchFiles(fs.promises, call);
  watchWorkers();
}
