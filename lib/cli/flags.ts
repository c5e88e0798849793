/** Every flag, in the groups and the order of `--help`. */

import { ExitCode } from "../base/operator-error";
import { formatBytes } from "../base/format-bytes";
import { MIN_FLASH_VALUE_BYTES, WRITE_POLICIES } from "../tiering/tier-parts";
import { applyExtended } from "./extended";
import { MAX_THREADS, MAX_TIMER_SECONDS, MIN_MEMORY_BYTES } from "./limits";
import { readListenEntries } from "./listeners";
import { ignores, sets, setsIn, type Settings, type Switch } from "./settings";
import {
  BadValue,
  GIB,
  KIB,
  MIB,
  orNone,
  readBoolean,
  readMilliseconds,
  readRate,
  readChoice,
  readInteger,
  readPath,
  readPort,
  readShare,
  readSize,
  readSizeBetween,
} from "./values";

const on = () => true;
const off = () => false;

const NETWORK: Switch[] = [
  {
    usage: "-p, --port <number>",
    help: "TCP port; -1 takes any free one (default: 11211)",
    apply: sets("port", readPort),
  },
  {
    usage: "-l, --listen <addresses>",
    help: "host, host:port, [IPv6]:port or *; repeat or join with commas (default: 127.0.0.1)",
    apply: addListenEntries,
  },
  {
    usage: "-s, --unix-socket <path>",
    help: "listen on a unix socket instead of TCP",
    apply: sets("socketPath", readPath),
  },
  {
    usage: "-a, --unix-mask <octal>",
    help: "the socket's permissions (default: 700)",
    apply: sets("socketMode", readMode),
  },
  {
    usage: "-c, --conn-limit <number>",
    help: "most connections at once (default: 1024)",
    apply: sets("maxConnections", (text) => readInteger(text, 1)),
  },
  {
    usage: "-b, --listen-backlog <number>",
    help: "most connections waiting to be accepted (default: 1024)",
    apply: sets("backlog", (text) => readInteger(text, 0)),
  },
  {
    usage: "-B, --protocol <name>",
    help: "auto, ascii or binary (default: auto)",
    apply: sets("protocol", (text) =>
      readChoice(text, ["auto", "ascii", "binary"], ExitCode.USAGE),
    ),
  },
  { usage: "-U, --udp-port <number>", apply: sets("udpPort", readPort) },
];

const MEMORY: Switch[] = [
  {
    usage: "-m, --memory-limit <size>",
    help: "RAM for keys, values and the index; a bare number is MiB (default: 64)",
    apply: sets("memoryBytes", (text) => readMemory(text, MIB)),
  },
  {
    usage: "--maxmemory <size>",
    help: "as -m, but a bare number is bytes",
    apply: sets("memoryBytes", (text) => readMemory(text, 1)),
  },
  {
    usage: "--process-memory <size>",
    help: "the most for the whole process, or none; lowers -t and -m to fit (default: the cgroup's limit)",
    apply: sets("processMemoryBytes", readProcessMemory),
  },
  {
    usage: "-I, --max-item-size <size>",
    help: "largest item, from 1k to 1g and at most half of -m (default: 1m)",
    apply: sets("maxItemBytes", (text) => readSizeBetween(text, KIB, GIB, ExitCode.USAGE)),
  },
  {
    usage: "-t, --threads <number>",
    help: "shards, each on its own thread (default: one per core, within the CPU quota)",
    apply: sets("threads", (text) => readInteger(text, 1, MAX_THREADS)),
  },
  {
    usage: "--proactor_threads <number>",
    help: "as -t; 0 is the default",
    apply: sets("threads", (text) => readInteger(text, 0, MAX_THREADS) || undefined),
  },
  {
    usage: "--client-threads <number>",
    help: "the most threads that take connections (default: one per core, within the CPU quota)",
    apply: sets("clientThreads", (text) => readInteger(text, 1, MAX_THREADS)),
  },
  {
    usage: "-M, --disable-evictions",
    help: "when full, fail writes rather than evict",
    apply: sets("evictions", off),
  },
  { usage: "-C, --disable-cas", help: "give no CAS tokens", apply: sets("cas", off) },
  { usage: "-k, --lock-memory", help: "keep RAM out of swap", apply: sets("lockMemory", on) },
  {
    usage: "-L, --enable-largepages",
    help: "keep items in huge pages",
    apply: sets("hugePages", on),
  },
];

const FLASH: Switch[] = [
  {
    usage: "--tiered_prefix <path>",
    help: "keep values in files named after this path (or use -o ext_path)",
    apply: sets("tieredPrefix", (text) => (text === "" ? undefined : readPath(text))),
  },
  {
    usage: "--tiered_max_file_size <size>",
    help: "their total size (default: from the free disk)",
    apply: sets("tieredMaxBytes", (text) => readSize(text) || undefined),
  },
  {
    usage: "--tiered_min_value_size <size>",
    help: "smaller values stay in RAM (default: 64)",
    apply: setsIn("tiering", "minValueBytes", (text) =>
      readSizeBetween(text, MIN_FLASH_VALUE_BYTES, GIB),
    ),
  },
  {
    usage: "--tiered_offload_threshold <share>",
    help: "with less RAM free, idle values give theirs up (default: 0.5)",
    apply: setsIn("tiering", "offloadThreshold", readShare),
  },
  {
    usage: "--tiered_upload_threshold <share>",
    help: "with less RAM free, reads leave values on flash (default: 0.1)",
    apply: setsIn("tiering", "uploadThreshold", readShare),
  },
  {
    usage: "--tiered-write-policy <name>",
    help: "write values at once (eager), when RAM is wanted (lazy), or by their key's habit (default: auto)",
    apply: setsIn("tiering", "writePolicy", (text) => readChoice(text, WRITE_POLICIES)),
  },
  {
    usage: "--tiered-write-budget <rate>",
    help: "hold writes to this average, such as 20m/s or 2t/day, and drop what does not fit",
    apply: setsIn("tiering", "writeBudgetBytesPerSecond", orNone(readRate)),
  },
  {
    usage: "--tiered-max-write-wait <ms>",
    help: "past this wait for the disk, drop unwritten values and go on (default: none, wait)",
    apply: setsIn("tiering", "maxWriteWaitMs", orNone(readMilliseconds)),
  },
  {
    usage: "--tiered-admission [bool]",
    help: "let a full flash refuse values that are unlikely to be read (default: true)",
    apply: setsIn("tiering", "admission", (text) => text === "" || readBoolean(text)),
  },
  {
    usage: "--tiered-defrag-threshold <share>",
    help: "with less flash free, sparse regions are rewritten (default: 0.05)",
    apply: setsIn("tiering", "defragThreshold", readShare),
  },
  {
    usage: "--tiered_storage_write_depth <number>",
    help: "writes in flight per shard (default: 16)",
    apply: setsIn("tiering", "writeDepth", (text) => readInteger(text, 1, 65536)),
  },
  {
    usage: "--tiered_experimental_cooling [bool]",
    help: "keep a written value in RAM until the room is wanted (default: true)",
    apply: setsIn("tiering", "cooling", (text) => text === "" || readBoolean(text)),
  },
  { usage: "--notiered_experimental_cooling", apply: setsIn("tiering", "cooling", off) },
  {
    usage: "--tiered-cold-keys [bool]",
    help: "let keys leave RAM too, rather than evict them (default: true)",
    apply: setsIn("tiering", "coldKeys", (text) => text === "" || readBoolean(text)),
  },
  {
    usage: "--registered_buffer_size <size>",
    help: "I/O buffers registered with io_uring, per shard (default: 1m)",
    apply: setsIn("tiering", "registeredBufferBytes", (text) => readSizeBetween(text, 0, GIB)),
  },
];

const PERSISTENCE: Switch[] = [
  {
    usage: "-e, --memory-file <file>",
    help: "save the index here on stopping, and start warm from it",
    apply: sets("stateFile", readPath),
  },
  {
    usage: "--crash-recovery <mode>",
    help: "keep flash through a crash: off, exact, or stale to risk old values (default: off)",
    apply: sets("crashRecovery", (text) => readChoice(text, ["off", "exact", "stale"])),
  },
  {
    usage: "--snapshot-file <file>",
    help: "where the snapshot command writes",
    apply: sets("snapshotFile", readPath),
  },
  {
    usage: "--snapshot-interval <seconds>",
    help: "take a snapshot this often (default: 0, never)",
    apply: sets("snapshotIntervalSeconds", (text) => readInteger(text, 0, MAX_TIMER_SECONDS)),
  },
  {
    usage: "--restore <file>",
    help: "load a snapshot before serving",
    apply: sets("restoreFile", readPath),
  },
];

const ACCESS: Switch[] = [
  {
    usage: "-Y, --auth-file <file>",
    help: "require a text-protocol login from this file of user:password lines",
    apply: sets("authFile", readPath),
  },
  {
    usage: "-S, --enable-sasl",
    help: "require a SASL login (PLAIN or CRAM-MD5) from the file that MEMCACHED_SASL_PWDB names",
    apply: sets("sasl", on),
  },
  {
    usage: "-Z, --enable-ssl",
    help: "serve TLS; see -o ssl_chain_cert",
    apply: sets("tlsEnabled", on),
  },
  {
    usage: "-A, --enable-shutdown",
    help: "allow the shutdown command",
    apply: sets("shutdownEnabled", on),
  },
  { usage: "-F, --disable-flush-all", help: "refuse flush_all", apply: sets("flushEnabled", off) },
  { usage: "-X, --disable-dumping", help: "refuse to list keys", apply: sets("dumpEnabled", off) },
  { usage: "-W, --disable-watch", help: "refuse watch", apply: sets("watchEnabled", off) },
];

const MONITORING: Switch[] = [
  {
    usage: "--metrics-port <number>",
    help: "serve Prometheus metrics and a health check; -1 takes any free port",
    apply: sets("metricsPort", readPort),
  },
  {
    usage: "--metrics-address <host>",
    help: "where to serve them (default: 127.0.0.1)",
    apply: sets("metricsHost", readHost),
  },
  {
    usage: "-D <character>",
    help: "count by key prefix, up to this delimiter, for stats detail",
    apply: sets("prefixDelimiter", readDelimiter),
  },
  {
    usage: "--log-format <name>",
    help: "text, bare (without times) or json (default: text, but bare under systemd)",
    apply: sets("logFormat", (text) => readChoice(text, ["text", "bare", "json"])),
  },
  {
    usage: "-v, --verbose",
    help: "with -d, keep logging to stderr; twice, log each request",
    apply: (settings) => {
      settings.verbosity = (settings.verbosity ?? 0) + 1;
    },
  },
];

const PROCESS: Switch[] = [
  {
    usage: "--as-memcached",
    help: "take Memcached's habits: its name, its stats, every address, its leniency",
    apply: sets("asMemcached", on),
  },
  {
    usage: "--config <file>",
    help: "read flags from a file such as /etc/memcached.conf; the command line wins",
    apply: sets("configFile", readPath),
  },
  {
    usage: "--io <backend>",
    help: "auto, uring or portable (default: auto)",
    apply: sets("io", (text) => readChoice(text, ["auto", "uring", "portable"])),
  },
  {
    usage: "-u, --user <name>",
    help: "become this user, if started as root",
    apply: sets("user", (text) => text),
  },
  { usage: "-d, --daemon", help: "go to the background once serving", apply: sets("daemon", on) },
  {
    usage: "-P, --pidfile <file>",
    help: "write the process id here",
    apply: sets("pidFile", readPath),
  },
  {
    usage: "-o, --extended <options>",
    help: "the options below, joined with commas",
    apply: applyExtended,
  },
  { usage: "-h, --help", help: "print this help", apply: sets("action", () => "help") },
  { usage: "-V, --version", help: "print the version", apply: sets("action", () => "version") },
  { usage: "-i, --license", help: "print the licence", apply: sets("action", () => "license") },
  { usage: "-f, --slab-growth-factor <number>", apply: ignores("slab-growth-factor") },
  { usage: "-n, --slab-min-size <bytes>", apply: ignores("slab-min-size") },
  { usage: "-R, --max-reqs-per-event <number>", apply: ignores("max-reqs-per-event") },
  { usage: "-N, --napi-ids <number>", apply: ignores("napi-ids") },
  { usage: "-r, --enable-coredumps", apply: ignores("enable-coredumps") },
];

export const FLAG_GROUPS: Record<string, Switch[]> = {
  "Network:": NETWORK,
  "Memory and threads:": MEMORY,
  "Flash:": FLASH,
  "Restarts and snapshots:": PERSISTENCE,
  "Access:": ACCESS,
  "Monitoring:": MONITORING,
  "Process:": PROCESS,
};

function addListenEntries(settings: Settings, text: string): void {
  const entries = readListenEntries(text);
  for (const { tag } of entries) if (tag !== undefined) ignores("listen tag")(settings, tag);
  settings.listen = [...(settings.listen ?? []), ...entries];
}

function readProcessMemory(text: string): number {
  return /^(0|none)$/i.test(text) ? Infinity : readMemory(text, MIB);
}

function readMemory(text: string, bareUnitBytes: number): number {
  const bytes = readSize(text, bareUnitBytes);
  if (bytes >= MIN_MEMORY_BYTES) return bytes;
  const least = formatBytes(MIN_MEMORY_BYTES);
  throw new BadValue(`that is ${formatBytes(bytes)}. Give at least ${least}, such as 64m or 2g.`);
}

function readMode(text: string): number {
  if (/^0*[0-7]{1,3}$/.test(text)) return parseInt(text, 8);
  throw new BadValue("give permissions in octal, such as 700 or 0660.");
}

function readHost(text: string): string {
  const [{ host, ...rest }, another] = readListenEntries(text);
  if (!another && Object.values(rest).every((part) => part === undefined)) return host;
  throw new BadValue("give one host, and its port with --metrics-port.");
}

function readDelimiter(text: string): string {
  if (/^[!-~]$/.test(text)) return text;
  throw new BadValue("give one ASCII character, such as a colon.");
}
