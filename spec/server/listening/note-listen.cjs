/** Preloaded into a server, it copies the pid file at the moment when a port opens. */
const { copyFileSync } = require("node:fs");
const { posix } = require("../../../dist/io/posix.js");

const { listen } = posix;
posix.listen = (...args) => {
  copyFileSync("pid", "pid-at-listen");
  listen(...args);
};
