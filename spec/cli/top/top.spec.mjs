import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import t from "tap";
import { StatsClient, parseAddress } from "../../../dist/cli/top/stats-client.js";
import { commandFor } from "../../support/modes.mjs";
import { needs, scratch, startServer, until } from "../../support/server.mjs";

const TOP = [...commandFor("auto"), "top"];

function launch(t, [program, ...args]) {
  const child = spawn(program, args, { env: { ...process.env, NODE_OPTIONS: "", TERM: "xterm" } });
  t.teardown(() => child.kill());
  const top = { child, output: "", exited: once(child, "close").then(([code]) => code) };
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text) => (top.output += text));
  }
  top.shows = (pattern) =>
    until(
      () => pattern.test(top.output),
      () => `${pattern} in ${top.output}`,
    );
  return top;
}

t.test("addresses", async (t) => {
  t.same(parseAddress("cache"), { host: "cache", port: 11211 });
  t.same(parseAddress("cache:1"), { host: "cache", port: 1 });
  t.same(parseAddress("[::1]:2"), { host: "::1", port: 2 });
  t.same(parseAddress("3"), { host: "127.0.0.1", port: 3 });
  t.same(parseAddress("./socket"), { path: "./socket" });
  for (const bad of ["", "a:b", "a:65536", "::1"]) t.throws(() => parseAddress(bad), /Cannot read/);
});

t.test("a bare name is a socket's if there is one of that name", async (t) => {
  const dir = scratch(t);
  await startServer(t, { socket: join(dir, "cache") });
  const before = process.cwd();
  t.teardown(() => process.chdir(before));
  process.chdir(dir);
  t.same(parseAddress("cache"), { path: "cache" });
});

t.test("neither a name nor a value can command the terminal", async (t) => {
  const server = createServer((socket) =>
    socket.resume().end("STAT \x1bc:to_8_us \x07\r\nEND\r\n"),
  );
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => server.close());
  const client = new StatsClient({ host: "127.0.0.1", port: server.address().port });
  t.same([...(await client.readGroup("latency"))], [["?c:to_8_us", "?"]]);
  client.close();
});

t.test("piped, it prints plain lines, outlasts a restart and ends with its reader", async (t) => {
  const socket = join(scratch(t), "socket");
  const server = await startServer(t, { socket });
  const top = launch(t, [...TOP, socket]);
  await top.shows(/^time +gets\/s +ram% +flash% +miss%/);
  await (await server.connect()).exchange("get absent\r\n".repeat(100));
  await top.shows(/^\d+ +[1-9]\d* +0.0 +0.0 +100.0 /m);
  await server.stop();
  await top.shows(/No figures: /);
  await startServer(t, { socket });
  await top.shows(/No figures: .*\n\d+ /);
  t.notMatch(top.output, /[^ -~\n]/);
  top.child.stdout.destroy();
  t.equal(await top.exited, 0);
});

t.test("on a terminal it draws, turns pages, and q gives the terminal back", async (t) => {
  if (!needs(t, "script")) return;
  const server = await startServer(t);
  const command = [...TOP, server.address].map((word) => `'${word}'`).join(" ");
  const top = launch(t, ["script", "--quiet", "--return", "--command", command, "/dev/null"]);
  await top.shows(/Items lost/);
  await (await server.connect()).set("the-largest", "value");
  top.child.stdin.write("3");
  await top.shows(/the-largest +5 B +ram/);
  top.child.stdin.write("q");
  t.equal(await top.exited, 0);
  t.ok(top.output.endsWith("\x1b[?25h\x1b[?1049l"));
});

t.test("a server that is absent, or wants a login, is one line", async (t) => {
  const dir = scratch(t);
  const absent = launch(t, [...TOP, join(dir, "absent")]);
  t.equal(await absent.exited, 1);
  t.match(absent.output, /^.*nothing is listening there.*\n$/);
  writeFileSync(join(dir, "passwords"), "user:password\n");
  const server = await startServer(t, { dir, args: ["-Y", "passwords"] });
  const refused = launch(t, [...TOP, server.address]);
  t.equal(await refused.exited, 1);
  t.match(refused.output, /^.*it answered "CLIENT_ERROR unauthenticated".*\n$/);
});
