import { resolve } from "node:path";
import t from "tap";
import { configure, readSettings } from "../../dist/cli/configure.js";
import { overheadBytes } from "../../dist/server/process/footprint.js";

const [KiB, MiB, GiB, TiB] = [2 ** 10, 2 ** 20, 2 ** 30, 2 ** 40];
const TLS = "-Z -o ssl_chain_cert=/c.pem";
const SASL = { env: { MEMCACHED_SASL_PWDB: "/pw" } };

function configured(line, machine = {}) {
  const words = Array.isArray(line) ? line : line.split(" ").filter(Boolean);
  return configure(readSettings(words), { cores: 4, env: {}, ...machine });
}
const configOf = (line, machine) => configured(line, machine).config;
const tcp = (host, port, more) => ({
  kind: "tcp",
  host,
  port,
  protocol: "auto",
  tls: "off",
  ...more,
});

t.test("with no flags: 64 MiB of RAM, on loopback only", async (t) => {
  const { config, notices } = configured("");
  t.strictSame(config.listeners, [tcp("127.0.0.1", 11211)]);
  t.hasStrict(config, {
    listensByDefault: true,
    memoryBytes: 64 * MiB,
    maxItemBytes: MiB,
    maxConnections: 1024,
    backlog: 1024,
    maxConnectionsFast: true,
    evictions: true,
    cas: true,
    io: "auto",
    flash: undefined,
    auth: undefined,
    tls: undefined,
    metrics: undefined,
    shutdownEnabled: false,
    flushEnabled: true,
    dumpEnabled: true,
    watchEnabled: true,
  });
  t.strictSame(notices, []);
});

t.test("each flag sets its field", async (t) => {
  const cases = {
    "-m64": { memoryBytes: 64 * MiB },
    "-m 2": { memoryBytes: 2 * MiB },
    "--memory-limit=1.5G": { memoryBytes: 1.5 * GiB },
    "--maxmemory 1GiB": { memoryBytes: GiB },
    "--maxmemory=512mb": { memoryBytes: 512 * MiB },
    "--maxmemory 3000000": { memoryBytes: 3_000_000 },
    "-m 8 --maxmemory 16m": { memoryBytes: 16 * MiB },
    "-I 1024": { maxItemBytes: KiB },
    "-m 2g -I 1024m": { maxItemBytes: GiB },
    "-c 5 -b 6": { maxConnections: 5, backlog: 6 },
    "--conn_limit 5": { maxConnections: 5 },
    "-MCkL": { evictions: false, cas: false, lockMemory: true, hugePages: true },
    "-AFXW": {
      shutdownEnabled: true,
      flushEnabled: false,
      dumpEnabled: false,
      watchEnabled: false,
    },
    "-vv -v": { verbosity: 3 },
    "-d -P run.pid -u nobody": { daemon: true, pidFile: resolve("run.pid"), user: "nobody" },
    "-D /": { prefixDelimiter: "/" },
    "--io portable": { io: "portable" },
    "-U 0": { listensByDefault: true },
    "-o idle_timeout=9,no_maxconns_fast": { idleTimeoutSeconds: 9, maxConnectionsFast: false },
    "-o no_maxconns_fast -o maxconns_fast": { maxConnectionsFast: true },
    "-e /s --snapshot_file /n --snapshot-interval 60 --restore /n": {
      stateFile: "/s",
      snapshotFile: "/n",
      snapshotIntervalSeconds: 60,
      restoreFile: "/n",
    },
    "--metrics-port 9150": { metrics: { host: "127.0.0.1", port: 9150 } },
    "--metrics-port -1 --metrics-address [::1]": { metrics: { host: "::1", port: 0 } },
    "-Y /pw": { auth: { kind: "text", path: "/pw" } },
  };
  for (const [line, expected] of Object.entries(cases)) t.hasStrict(configOf(line), expected, line);
  t.strictSame(configOf("-S", SASL).auth, { kind: "sasl", path: "/pw" });
});

t.test("listeners", async (t) => {
  const cases = {
    "-p -1": [tcp("127.0.0.1", 0)],
    "-l * --port=7": [tcp("*", 7)],
    "-l a,b:8;[::1]:9 -l ::1 -l [fe80::1%eth0] -p 7": [
      tcp("a", 7),
      tcp("b", 8),
      tcp("::1", 9),
      tcp("::1", 7),
      tcp("fe80::1%eth0", 7),
    ],
    "-p 0 -l a,b:8": [tcp("b", 8)],
    "-B binary -l a:1,proto[ascii]:b:2,proto[negotiating]:tag[x]:c:3,tag_x_:d:4": [
      tcp("a", 1, { protocol: "binary" }),
      tcp("b", 2, { protocol: "ascii" }),
      tcp("c", 3),
      tcp("d", 4, { protocol: "binary" }),
    ],
    [`${TLS},ssl_ca_cert=/ca -l a:1,notls:b:2,btls:c:3,mtls:d:4`]: [
      tcp("a", 1, { tls: "default" }),
      tcp("b", 2),
      tcp("c", 3, { tls: "none" }),
      tcp("d", 4, { tls: "required" }),
    ],
    "-Y /pw -p 1": [tcp("127.0.0.1", 1, { protocol: "ascii" })],
    "-S -p 1": [tcp("127.0.0.1", 1, { protocol: "binary" })],
    "-s /s -p 0": [{ kind: "unix", path: "/s", mode: 0o700, protocol: "auto", tls: "off" }],
    "-s /s -a 0660 -S": [{ kind: "unix", path: "/s", mode: 0o660, protocol: "binary", tls: "off" }],
  };
  for (const [line, expected] of Object.entries(cases)) {
    t.strictSame(configOf(line, SASL).listeners, expected, line);
  }
});

t.test("flash", async (t) => {
  t.strictSame(configOf("-o ext_path=/a:b:64m,ext_path=/c:1T:default --tiered-prefix /d").flash, {
    devices: [
      { prefix: "/a:b", maxBytes: 64 * MiB },
      { prefix: "/c", maxBytes: TiB },
      { prefix: "/d", maxBytes: undefined },
    ],
    offloadThreshold: 0.5,
    uploadThreshold: 0.1,
    defragThreshold: 0.05,
    writeDepth: 16,
    minValueBytes: 64,
    isMinValueFixed: false,
    coldKeys: true,
    cooling: true,
    registeredBufferBytes: MiB,
    writePolicy: "auto",
    itemAgeSeconds: undefined,
    lowTtlSeconds: 600,
    admission: true,
    writeBudgetBytesPerSecond: Infinity,
    maxWriteWaitMs: Infinity,
  });
  const cases = {
    "--tiered_max_file_size=20G": { devices: [{ prefix: "/d", maxBytes: 20 * GiB }] },
    "--tiered_offload_threshold=1 --tiered-upload_threshold .25": {
      offloadThreshold: 1,
      uploadThreshold: 0.25,
    },
    "--tiered_storage_write_depth 3 --registered_buffer_size 0": {
      writeDepth: 3,
      registeredBufferBytes: 0,
    },
    "--tiered-write-policy=Eager": { writePolicy: "eager" },
    "--as-memcached": { writePolicy: "lazy" },
    "--as-memcached --tiered_write_policy auto": { writePolicy: "auto" },
    "-o ext_item_age=4294967295,ext_low_ttl=0": { itemAgeSeconds: 2 ** 32 - 1, lowTtlSeconds: 0 },
    "--tiered-write-budget 20m/s": { writeBudgetBytesPerSecond: 20 * MiB },
    "--tiered-write-budget 1.5GB/Hour": { writeBudgetBytesPerSecond: (1.5 * GiB) / 3600 },
    "--tiered-write-budget 2t/day": { writeBudgetBytesPerSecond: (2 * TiB) / 86_400 },
    "--tiered-write-budget 1m/s --tiered-write-budget none": {
      writeBudgetBytesPerSecond: Infinity,
    },
    "--tiered-max-write-wait 20ms": { maxWriteWaitMs: 20 },
    "--tiered-max-write-wait 0 --tiered-admission=false": { maxWriteWaitMs: 0, admission: false },
    "--tiered_min_value_size 1k": { minValueBytes: KiB, isMinValueFixed: true },
    "--tiered-cold-keys=false": { coldKeys: false },
    "-o ext_item_size=512": { minValueBytes: 512 },
    "-o ext_item_size=1": { minValueBytes: 64 },
    "--tiered_experimental_cooling=false": { cooling: false },
    "--notiered_experimental_cooling": { cooling: false },
    "--notiered_experimental_cooling --tiered_experimental_cooling -v": { cooling: true },
  };
  for (const [line, expected] of Object.entries(cases)) {
    t.hasStrict(configOf(`--tiered_prefix=/d ${line}`).flash, expected, line);
  }
});

t.test("TLS", async (t) => {
  t.hasStrict(configOf(TLS).tls, {
    keyPath: "/c.pem",
    minVersion: "TLSv1.2",
    clientCertificate: "none",
  });
  const options =
    "ssl_key=/k,ssl_ca_cert=/ca,ssl_verify_mode=3,ssl_min_version=3,ssl_ciphers=A:B,ssl_keyformat=1";
  t.strictSame(configOf(`${TLS},${options}`).tls, {
    chainCertPath: "/c.pem",
    keyPath: "/k",
    caCertPath: "/ca",
    ciphers: "A:B",
    minVersion: "TLSv1.3",
    clientCertificate: "required",
  });
});

t.test("threads", async (t) => {
  const cases = [
    ["-m 1g", 8, 8],
    ["-m 64", 8, 4],
    ["-m 2", 8, 1],
    ["-m 1g -o ext_path=/a:1g,ext_path=/b:32m", 8, 2],
    ["-m 64g", 512, 256],
    ["-m 2 -t 4", 1, 4],
    ["--proactor_threads=3", 1, 3],
    ["--proactor_threads=0", 2, 2],
    ["-m 64g -t 1", 1, 1],
    ["-m 65g -t 1", 1, 2],
    ["-t 1 -o ext_path=/a:5t,ext_path=/b:4t", 1, 3],
  ];
  for (const [line, cores, threads] of cases) {
    t.equal(configOf(line, { cores }).threads, threads, `${line} on ${cores} cores`);
  }
});

t.test("a flag and its value may be one word, as charts render them", async (t) => {
  const words = ["-e /data/state", "-Y  /f ", "-B ascii", " -m 128", "--snapshot_file /a b"];
  t.hasStrict(configOf([...words, "-u memcache", "-a 660", "-D /", "--io= auto", "-A "]), {
    stateFile: "/data/state",
    auth: { path: "/f" },
    listeners: [{ protocol: "ascii" }],
    memoryBytes: 128 * MiB,
    snapshotFile: "/a b",
    user: "memcache",
    prefixDelimiter: "/",
    shutdownEnabled: true,
  });
});

t.test("--as-memcached takes Memcached's habits", async (t) => {
  const { config, notices } = configured("-U 11211 >> /var/log/cache.log 2>&1 -c 5 --as-memcached");
  t.hasStrict(config, { listeners: [tcp("*", 11211)], listensByDefault: false, maxConnections: 5 });
  t.match(notices, [/no flag: >> \/var\/log\/cache.log 2>&1$/, /-U 11211: .* UDP/]);
  t.strictSame(configOf("--as-memcached -l a").listeners, [tcp("a", 11211)]);
  t.strictSame(configOf("--as-memcached -o ext_path=/a:1g --tiered_prefix /b").flash.devices, [
    { prefix: "/a", maxBytes: GiB, replacesExtstore: true },
    { prefix: "/b", maxBytes: undefined },
  ]);
  t.throws(() => configured("--as-memcached --prot 5"), /Did you mean --port/);
  t.throws(() => configured("--as-memcached -o ext_path=/a:1g -Y /a"), /a file of its own/);
});

t.test("the process is fitted to its limit: first the threads, then -m", async (t) => {
  const beside = (threads) => overheadBytes({ threads }) / MiB;
  const cases = [
    // The line, the cgroup's limit in MiB, and the -t and -m that come of them.
    ["-m 1024", 1024 + beside(8), 8, 1024],
    ["-m 1024", 1024 + beside(8) - 1, 7, 1024, /cgroup's limit .* -t 7, not 8: /],
    ["-m 256", 307, 1, 307 - beside(1), /-t 1, not 8, and -m \d+ MiB, not 256 MiB: /],
    ["-m 512 -t 4", 600, 4, 600 - beside(4), /with -m \d+ MiB, not 512 MiB: /],
    ["-m 100g", 100 * 1024, 2, 100 * 1024 - beside(2), /-t 2, not 8/],
    ["-m 64 -t 1", beside(1) + 8, 1, 16, /-m 16 MiB, not 64 MiB/],
    ["-m 256 -t 1 --process-memory 200m", Infinity, 1, 200 - beside(1), /--process-memory of 200/],
    ["-m 256 -t 1 --process-memory none", 300, 1, 256, /^Warning: .* may kill/],
    ["-m 256 -t 1 --process-memory 1g", 2048, 1, 256],
    [
      "-m 256 -t 1 --tiered_prefix /f --registered_buffer_size 65m",
      300,
      1,
      300 - beside(1) - 64,
      /not 256 MiB/,
    ],
  ];
  for (const [line, limitMiB, threads, memoryMiB, notice] of cases) {
    const { config, notices } = configured(line, { cores: 8, cgroupMemoryBytes: limitMiB * MiB });
    const name = `${line} in ${limitMiB} MiB`;
    t.same([config.threads, config.memoryBytes / MiB], [threads, memoryMiB], name);
    t.equal(notices.length, notice ? 1 : 0, name);
    if (notice) t.match(notices[0], notice);
  }
  t.throws(() => configured("", { cgroupMemoryBytes: 32 * MiB }), /Nothing fits the cgroup's/);
});

t.test("what has no effect is accepted with one notice", async (t) => {
  const cases = {
    "-f 1.1 -n 48 -R 5 -N 1 -r -o modern,hashpower=20,ext_threads=4":
      /^Ignoring slab-growth-factor, slab-min-size, .*modern, hashpower, ext_threads:/,
    "-o ext_path=/a:1g:lowttl": /^Ignoring ext_path bucket/,
    "-m 200g -t 1": /^Running 4 threads, not 1/,
    "-s /s -p 5": /-s turns TCP off/,
    "--tiered_min_value_size 100": /no --tiered_prefix or -o ext_path/,
    "-o ssl_chain_cert=/c": /TLS is off without -Z/,
    "--metrics-address *": /no --metrics-port/,
  };
  for (const [line, notice] of Object.entries(cases)) {
    const { notices } = configured(line);
    t.equal(notices.length, 1, line);
    t.match(notices[0], notice);
  }
  t.match(configured("-o temporary_ttl=60").notices.join(), /can be evicted/);
});

t.test("a refusal names the cause, and has Memcached's exit code", async (t) => {
  const cases = [
    ["--tiered_prefx=/a", 1, "Unknown flag --tiered_prefx. Did you mean --tiered_prefix?"],
    ["--tiered-prefx /a", 1, "Did you mean --tiered-prefix?"],
    ["--memory 5", 1, "Did you mean --memory-limit?"],
    ["--ext_path=/a:1g", 1, "Did you mean -o ext_path?"],
    ["-x", 1, "Unknown flag -x. dashcached --help"],
    ["--daemon=1", 1, "--daemon takes no value"],
    ["-o ext_pth=/a:1g", 1, "Did you mean ext_path?"],
    ["-o constructor", 1, "Unknown -o option constructor"],
    ["-o idle_timeout", 1, "needs a value"],
    ["tpo", 1, "Did you mean dashcached top?"],
    ["-m 64 megabytes", 1, 'Unexpected word "megabytes"'],
    ["-m", 1, "-m needs a value. Write -m <size>."],
    ["-m lots", 1, "not a size"],
    ["-m 1,024", 1, "not a size"],
    ["-m 1", 1, "at least 2 MiB"],
    ["--maxmemory 64", 1, "that is 64 B"],
    ["-m 67108864", 64, "a bare number is MiB"],
    ["--process-memory 50", 64, "Nothing fits --process-memory of 50 MiB"],
    ["--process-memory 150 -t 16", 64, "or lower -t."],
    ["--process-memory 150 -m 1g -I 128m", 64, "or lower -I."],
    ["-t 0", 1, "from 1 to 256"],
    ["-t 257", 1, "from 1 to 256"],
    ["-c 0", 1, "Cannot use -c 0"],
    ["-p 65536", 1, "to 65535"],
    ["-p 1e3", 1, "whole number"],
    ["-p 0", 64, "nothing to listen on"],
    ["-l a:b:c:x", 1, "not an address"],
    ["-a 800", 1, "octal"],
    ["-B text", 64, "auto, ascii, binary"],
    ["-I 1023", 64, "from 1 KiB to 1 GiB"],
    ["-I 33m", 64, "half of -m"],
    ["-U 11211", 1, "UDP"],
    ["-o proxy_config=a.lua", 1, "no built-in proxy"],
    ["-l proto[proxy]:a", 1, "no built-in proxy"],
    ["-o drop_privileges", 1, "sandbox"],
    ["-o sock_cookie_id=1", 1, "mark its sockets"],
    ["-o ext_path=/a:1GB", 1, "one letter"],
    ["-o ext_path=/a:64", 1, "one letter"],
    ["-o ext_path=/a:1g:cold", 1, "coldcompact"],
    ["-o ext_path=/a:1g,ext_path=/b/../a:2g", 64, "given twice"],
    ["-o ext_path=/a:2p", 64, "limit of 1 PiB of flash"],
    ["--tiered_prefix /ssd/", 1, "is a folder"],
    ["--tiered_upload_threshold 50", 1, "from 0 to 1"],
    ["--tiered-write-policy never", 1, "auto, eager, lazy"],
    ["--tiered-write-budget 20m", 1, "such as 20m/s"],
    ["--tiered-write-budget 20m/m", 1, "s, min, hour or day"],
    ["--tiered-write-budget 2/day", 1, "with its unit"],
    ["--tiered-max-write-wait 1s", 1, "milliseconds"],
    ["--tiered-prefix /d -M --tiered-max-write-wait 20", 64, "-M forbids"],
    ["-o ext_item_age=-1", 1, "from 0 to"],
    ["--tiered_experimental_cooling=maybe", 1, "true or false"],
    ["--crash-recovery exact -o ext_path=/f:1g", 64, "Add -e FILE"],
    ["--crash-recovery stale -e /s", 64, "Add -o ext_path"],
    ["--crash-recovery on", 1, "off, exact, stale"],
    ["--snapshot-interval 5", 64, "Add --snapshot-file"],
    ["--snapshot-interval 2147484", 1, "to 2147483"],
    ["-e /a --snapshot-file /a", 64, "a file of its own"],
    ["-P /a -Y /a", 64, "a file of its own"],
    ["--metrics-address a:9150", 1, "--metrics-port"],
    ["-S", 64, "MEMCACHED_SASL_PWDB"],
    ["-S -Y /pw", 64, "Choose one", SASL],
    ["-S -B auto", 64, "would need no login", SASL],
    ["-Y /pw -l a,proto[binary]:b", 64, "would need no login"],
    ["-Z", 64, "ssl_chain_cert"],
    ["-l notls:a", 64, "Add -Z"],
    [`${TLS} -s /s`, 64, "-Z needs TCP"],
    [`${TLS},ssl_verify_mode=2`, 64, "ssl_ca_cert"],
    [`${TLS} -l mtls:a`, 64, "ssl_ca_cert"],
    [`${TLS},ssl_keyformat=2`, 1, "only PEM"],
  ];
  for (const [line, exitCode, message, machine] of cases) {
    t.throws(() => configured(line, machine), { name: "OperatorError", exitCode, message }, line);
  }
});
