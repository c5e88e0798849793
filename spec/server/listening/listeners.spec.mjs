import { closeSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { openListeners } from "../../../dist/server/listening/listeners.js";
import { posix } from "../../../dist/io/posix.js";
import { scratch } from "../../support/server.mjs";

const tcp = (host, port = 0) => ({ kind: "tcp", host, port });
const unix = (path, mode = 0o700) => ({ kind: "unix", path, mode });
const open = (...listeners) => openListeners({ listeners, listensByDefault: false, backlog: 16 });
const closeAll = (listeners) => listeners.forEach((listener) => listener.close());
const openFds = () => readdirSync("/proc/self/fd").length;

/** Stands in for the kernel, which gives port 4000 and fails as `failures` says. */
function fakeBinding(t, failures) {
  const real = { bindTcp: posix.bindTcp, boundPort: posix.boundPort };
  t.teardown(() => Object.assign(posix, real));
  const bound = [];
  posix.boundPort = () => 4000;
  posix.bindTcp = (ip, port) => {
    if (failures[ip]) throw Object.assign(new Error("bind"), { code: failures[ip] });
    bound.push([ip, port]);
    return real.bindTcp("127.0.0.1", 0, 1);
  };
  return bound;
}

t.test("a name is bound on each of its addresses, on one port", async (t) => {
  const listeners = await open(tcp("localhost"));
  t.teardown(() => closeAll(listeners));
  t.equal(listeners[0].address, `tcp:127.0.0.1:${listeners[0].port}`);
  t.equal(new Set(listeners.map(({ port }) => port)).size, 1);
});

t.test("* is every address of both families, on one port", async (t) => {
  const bound = fakeBinding(t, {});
  const listeners = await open(tcp("*"));
  closeAll(listeners);
  t.same(bound.flat(), ["0.0.0.0", 0, "::", 4000]);
  t.equal(listeners[1].address, "tcp6:[::]:4000");
});

t.test("missing IPv6 fails only an address that was asked for by itself", async (t) => {
  fakeBinding(t, { "::": "EAFNOSUPPORT", "::1": "EADDRNOTAVAIL" });
  const listeners = await open(tcp("*"));
  closeAll(listeners);
  t.equal(listeners.length, 1);
  await t.rejects(open(tcp("::1", 5)), /Cannot listen on \[::1\]:5/);
});

t.test("a busy port is an error that leaves nothing bound", async (t) => {
  const [taken] = await open(tcp("127.0.0.1"));
  t.teardown(() => taken.close());
  const before = openFds();
  await t.rejects(open(tcp("127.0.0.1"), tcp("127.0.0.1", taken.port)), {
    message: /address already in use \(EADDRINUSE\)\. Stop the program/,
    exitCode: 71,
  });
  t.equal(openFds(), before);
});

t.test("a port that is let go within a moment, as by a killed server, is waited for", async (t) => {
  const [dying] = await open(tcp("127.0.0.1"));
  const opening = open(tcp("127.0.0.1", dying.port));
  setImmediate(() => dying.close());
  const [listener] = await opening;
  listener.close();
  t.equal(listener.port, dying.port);
});

t.test("a unix socket has its mode, replaces a leftover, and is removed", async (t) => {
  const path = join(scratch(t), "socket");
  closeSync(posix.bindUnix(path, 0o700));
  const [listener] = await open(unix(path, 0o766));
  t.equal(listener.address, `unix:${path}`);
  t.equal(statSync(path).mode & 0o777, 0o766);
  await t.rejects(open(unix(path)), /A running server or another file has that path/);
  listener.close();
  t.notOk(existsSync(path));
});

t.test("a unix socket needs a usable path", async (t) => {
  const dir = scratch(t);
  writeFileSync(join(dir, "file"), "precious");
  await t.rejects(open(unix(join(dir, "file"))), /another file has that path/);
  t.equal(readFileSync(join(dir, "file"), "utf8"), "precious");
  await t.rejects(open(unix(join(dir, "x".repeat(108)))), /at most 107 bytes/);
  await t.rejects(open(unix(join(dir, "no/socket"))), /existing directory/);
});
