import { writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { configure, readSettings } from "../../dist/cli/configure.js";
import { needs, scratch } from "../support/server.mjs";

const MiB = 2 ** 20;
const path = join(scratch(t), "memcached.conf");

function configOf(text, ...words) {
  writeFileSync(path, text);
  return configure(readSettings([...words, "--config", path])).config;
}

t.test("Debian's own file", async (t) => {
  if (!needs(t, ["test", "-r", "/etc/memcached.conf"], "memcached")) return;
  t.hasStrict(configure(readSettings(["--config", "/etc/memcached.conf"])).config, {
    memoryBytes: 64 * MiB,
    user: "memcache",
    daemon: false,
    logFile: "/var/log/memcached.log",
    listeners: [{ host: "127.0.0.1", port: 11211 }],
  });
});

t.test("lines split as a shell would split them", async (t) => {
  const text = `-m\t128 # why\n  -c 5 -t 2\n-e "/a b/#c"\n-P /a\\ b\\#'c d'\n--io=portable#x\n-h`;
  t.hasStrict(configOf(text), {
    memoryBytes: 128 * MiB,
    maxConnections: 5,
    threads: 2,
    stateFile: "/a b/#c",
    pidFile: "/a b#c d",
    io: "portable",
  });
});

t.test("a value may stand on the line after its flag", async (t) => {
  const text =
    "-m\n# why\n128\n-A -p\n-1\n-o\nidle_timeout=9\nlogfile\n/a b\n--memory-file\n/s -c\n5";
  t.hasStrict(configOf(text), {
    memoryBytes: 128 * MiB,
    listeners: [{ port: 0 }],
    idleTimeoutSeconds: 9,
    logFile: "/a b",
    stateFile: "/s",
    maxConnections: 5,
  });
  t.throws(() => configOf("-m\nlots"), /Line 2 .* not a size/);
  t.throws(() => configOf("-m 64\n128"), /Line 2 .* not a flag/);
});

t.test("--as-memcached is as lenient with the file", async (t) => {
  t.throws(() => configOf("-U 11211"), /Line 1 .* UDP/);
  t.equal(configOf("-U 11211\n-c 5 stray", "--as-memcached").maxConnections, 5);
  t.equal(configOf("--as-memcached\n-U 11211").asMemcached, true);
});

t.test("the command line wins", async (t) => {
  const text = "-m 128\n-c 5\n-l a\n-l b\n-o ext_path=/a:1g,ext_item_size=99\n-vv";
  const hosts = (config) => config.listeners.map(({ host }) => host);
  t.strictSame(hosts(configOf(text)), ["a", "b"]);
  const config = configOf(
    text,
    "--maxmemory=1g",
    "-l",
    "c",
    "-o",
    "ext_path=/b:2g",
    "-v",
    "--tiered_storage_write_depth=2",
  );
  t.hasStrict(config, { memoryBytes: 1024 * MiB, maxConnections: 5, verbosity: 1 });
  t.strictSame(hosts(config), ["c"]);
  t.strictSame(config.flash.devices, [{ prefix: "/b", maxBytes: 2048 * MiB }]);
  t.hasStrict(config.flash, { minValueBytes: 99, writeDepth: 2 });
  t.equal(configOf("-s /socket", "-p", "5").listeners[0].port, 5, "a port over the file's socket");
  t.equal(configOf("-d", "-d").daemon, true);
});

t.test("an error names its line", async (t) => {
  const cases = {
    "--prot 5": /Did you mean --port/,
    "-m": /-m needs a value/,
    "-m lots": /not a size/,
    "–m 64": /plain hyphen/,
    "maxmemory 1g": /not a flag/,
    '-e "/a': /not closed/,
    "--config /other": /cannot name another/,
    logfile: /path is empty/,
  };
  for (const [line, cause] of Object.entries(cases)) {
    const message = new RegExp(`^Line 3 of the config file ${path}: .*${cause.source}`);
    t.throws(() => configOf(`# one\r\n\r\n${line}\r\n-c 5`), { message }, line);
  }
});
