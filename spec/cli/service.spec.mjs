import { execFileSync, spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import t from "tap";
import { configure, readSettings } from "../../dist/cli/configure.js";
import { needs, scratch, startServer, valueOf } from "../support/server.mjs";

const deployed = (name) => fileURLToPath(new URL(`../../deploy/${name}`, import.meta.url));
const UNIT = deployed("dashcached.service");

/** The system calls in a list of names and of systemd's groups. */
function expand(names) {
  return names.flatMap((name) => {
    if (!name.startsWith("@")) return name;
    const listing = execFileSync("systemd-analyze", ["syscall-filter", name], { encoding: "utf8" });
    return expand(listing.match(/(?<=^ +)[@\w-]+$/gm));
  });
}

t.test("the sample config file is taken without a notice", async (t) => {
  const { config, notices } = configure(readSettings(["--config", deployed("dashcached.conf")]));
  t.strictSame(notices, []);
  t.match(config.flash.devices[0].prefix, /^\/var\/lib\/dashcached\//);
});

t.test("systemd finds no fault in the unit", async (t) => {
  if (!needs(t, "systemd-analyze")) return;
  const { status, stderr } = spawnSync("systemd-analyze", ["verify", UNIT], { encoding: "utf8" });
  t.equal(status, 0);
  t.notMatch(stderr, /dashcached/);
});

t.test("the unit allows every system call that a server makes", async (t) => {
  if (!needs(t, "systemd-analyze") || !needs(t, "strace")) return;
  const trace = join(scratch(t), "trace");
  const server = await startServer(t, {
    threads: 2,
    flash: "64m",
    flashOnly: true,
    args: ["-e", "state", "--metrics-port", "-1"],
    wrapper: ["strace", "-D", "-f", "-o", trace],
  });
  const client = await server.connect();
  await client.set("key", valueOf("key", 1, 100_000));
  await server.settled();
  await client.get("key");
  await server.stop();

  const made = new Set(readFileSync(trace, "utf8").match(/(?<=^\d+ +)\w+(?=\()/gm));
  const filter = /^SystemCallFilter=(.*)$/m.exec(readFileSync(UNIT, "utf8"))[1];
  const allowed = new Set(expand(filter.split(" ")));
  t.ok(made.has("io_uring_setup"));
  t.strictSame(
    [...made].filter((name) => !allowed.has(name)),
    [],
  );
});
