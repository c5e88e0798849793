/** Preloaded into a server, it causes the fault that FAULT names. */
const fs = require("node:fs");
const { isMainThread } = require("node:worker_threads");

function nameBoot(id) {
  const { readFileSync } = fs;
  fs.readFileSync = (path, ...rest) =>
    String(path).endsWith("/boot_id") ? `${id}\n` : readFileSync(path, ...rest);
}

const FAULTS = {
  /** The machine has restarted since any other server ran. */
  reboot: () => nameBoot(process.pid),
  /** It has not, however long ago that was. */
  sameBoot: () => nameBoot("always the same"),
  /** The disk has no room for a file of notes. */
  full() {
    const { posix } = require("../../../dist/io/posix.js");
    const { allocateFile } = posix;
    posix.allocateFile = (fd, sizeBytes) => {
      if (!fs.readlinkSync(`/proc/self/fd/${fd}`).includes("/notes-"))
        return allocateFile(fd, sizeBytes);
      throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
    };
  },
  /** The kernel has failed to write back a page of the notes. */
  writeBack() {
    const { fdatasyncSync } = fs;
    fs.fdatasyncSync = (fd) => {
      if (!fs.readlinkSync(`/proc/self/fd/${fd}`).includes("/notes-")) return fdatasyncSync(fd);
      throw Object.assign(new Error("i/o error"), { code: "EIO" });
    };
  },
  /** No slot is written once `item:0` has been replaced, as if the process died too soon for that. */
  lateCatalog() {
    if (isMainThread) return;
    const { CatalogWriter } = require("../../../dist/snapshot/crash/catalog-writer.js");
    const { addRecord, work } = CatalogWriter.prototype;
    let versions = 0;
    CatalogWriter.prototype.addRecord = function (extent, key, ...rest) {
      if (key.toString() === "item:0") versions++;
      addRecord.call(this, extent, key, ...rest);
    };
    CatalogWriter.prototype.work = function (...args) {
      return versions > 1 ? Infinity : work.apply(this, args);
    };
  },
  /** A touch breaks an invariant. */
  assertion() {
    if (isMainThread) return;
    const { bug } = require("../../../dist/base/bug.js");
    const { ItemEditor } = require("../../../dist/shard/item-editor.js");
    ItemEditor.prototype.setExpiry = () => bug("a test has broken this");
  },
  /** The process is killed when a recovery has found some of the items. */
  killInRecovery() {
    if (isMainThread) return;
    const { StubMaker } = require("../../../dist/snapshot/crash/stub-maker.js");
    const { addOnly } = StubMaker.prototype;
    StubMaker.prototype.addOnly = function (...args) {
      if (this.keyCount === 100) process.kill(process.pid, "SIGKILL");
      addOnly.apply(this, args);
    };
  },
  /** The same when a start has loaded all, and has yet to note it. */
  killBeforeNotes() {
    if (isMainThread) return;
    const { CrashRecorder } = require("../../../dist/snapshot/crash/crash-recorder.js");
    CrashRecorder.prototype.begin = () => process.kill(process.pid, "SIGKILL");
  },
};

FAULTS[process.env.FAULT]();
