/** Preloaded into a server, it makes every disk seem full, and unable to free a part of a file. */
if (require("node:worker_threads").isMainThread) {
  const { filesystem } = require("../../dist/io/filesystem.js");
  filesystem.freeSpaceBytes = () => 0;
  filesystem.punchHole = () => false;
}
