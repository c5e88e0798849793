/** From Settings to one Config: the defaults, and the rules that span several flags. */

import { resolve } from "node:path";
import { ExitCode, OperatorError } from "../base/operator-error";
import type { Config, FlashConfig, ListenerConfig, TlsConfig } from "../server/config";
import { formatBytes } from "../base/format-bytes";
import { readConfigFile } from "./config-file";
import { fitProcess } from "./fit";
import { LOOPBACK, planListeners } from "./listeners";
import { type Machine, thisMachine } from "./machine";
import { applyWords } from "./parse";
import { mergeSettings, type Settings } from "./settings";
import { planThreads } from "./threads";
import { MIB } from "./values";

export interface Configured {
  config: Config;
  /** Where the server will not do quite what the flags said, one line each. */
  notices: string[];
}

const conflict = (message: string) => new OperatorError(message, ExitCode.USAGE);

/** What the words say, over what the config file that they name says. */
export function readSettings(words: readonly string[]): Settings {
  const settings: Settings = {};
  applyWords(settings, words);
  if (settings.configFile === undefined || settings.action !== undefined) return settings;
  return mergeSettings(readConfigFile(settings.configFile, settings.asMemcached), settings);
}

export function configure(
  settings: Settings,
  { cores, cgroupMemoryBytes = Infinity, env }: Machine = thisMachine(),
): Configured {
  const notices: string[] = [];
  const { memoryBytes = 64 * MIB, metricsPort = 0, metricsHost = LOOPBACK } = settings;
  const auth = planAuth(settings, env);
  const listeners = planListeners(settings);
  const flash = planFlash(settings);
  const devices = flash?.devices ?? [];
  const portFile = settings.socketPath === undefined ? env.MEMCACHED_PORT_FILENAME : undefined;
  const { asMemcached = false } = settings;
  const config: Config = {
    asMemcached,
    listeners,
    listensByDefault: !asMemcached && (settings.listen ?? settings.socketPath) === undefined,
    backlog: settings.backlog ?? 1024,
    maxConnections: settings.maxConnections ?? 1024,
    maxConnectionsFast: settings.maxConnectionsFast ?? true,
    idleTimeoutSeconds: settings.idleTimeoutSeconds ?? 0,
    threads: planThreads({ asked: settings.threads, cores, memoryBytes, devices }, notices),
    clientThreads: settings.clientThreads ?? cores,
    cores,
    memoryBytes,
    processMemoryBytes: settings.processMemoryBytes ?? cgroupMemoryBytes,
    maxItemBytes: settings.maxItemBytes ?? MIB,
    evictions: settings.evictions ?? true,
    cas: settings.cas ?? true,
    lockMemory: settings.lockMemory ?? false,
    hugePages: settings.hugePages ?? false,
    io: settings.io ?? "auto",
    flash,
    auth,
    tls: settings.tlsEnabled ? planTls(settings, listeners) : undefined,
    user: settings.user,
    pidFile: settings.pidFile,
    portFile: portFile ? resolve(portFile) : undefined,
    daemon: settings.daemon ?? false,
    logFile: settings.logFile,
    logFormat: settings.logFormat,
    verbosity: settings.verbosity ?? 0,
    shutdownEnabled: settings.shutdownEnabled ?? false,
    flushEnabled: settings.flushEnabled ?? true,
    dumpEnabled: settings.dumpEnabled ?? true,
    watchEnabled: settings.watchEnabled ?? true,
    prefixDelimiter: settings.prefixDelimiter,
    stateFile: settings.stateFile,
    crashRecovery: settings.crashRecovery ?? "off",
    snapshotFile: settings.snapshotFile,
    snapshotIntervalSeconds: settings.snapshotIntervalSeconds ?? 0,
    restoreFile: settings.restoreFile,
    metrics: metricsPort === 0 ? undefined : { host: metricsHost, port: Math.max(0, metricsPort) },
    ignored: settings.ignored ?? {},
  };
  checkCombinations(config);
  checkFilesDiffer(config, settings.configFile);
  fitProcess(config, settings, cgroupMemoryBytes, notices);
  return { config, notices: [...notices, ...idleSettings(settings, config)] };
}

function planFlash(settings: Settings): FlashConfig | undefined {
  const devices = (settings.extPaths ?? []).map((device) =>
    settings.asMemcached ? { ...device, replacesExtstore: true } : device,
  );
  if (settings.tieredPrefix !== undefined) {
    devices.push({ prefix: settings.tieredPrefix, maxBytes: settings.tieredMaxBytes });
  }
  if (devices.length === 0) return undefined;
  const repeated = devices.find(
    ({ prefix }, index) => devices.findIndex((other) => other.prefix === prefix) < index,
  );
  if (repeated) throw conflict(`The flash path ${repeated.prefix} is given twice. Drop one.`);
  return {
    devices,
    offloadThreshold: 0.5,
    uploadThreshold: 0.1,
    defragThreshold: 0.05,
    writeDepth: 16,
    minValueBytes: 64,
    isMinValueFixed: settings.tiering?.minValueBytes !== undefined,
    coldKeys: true,
    cooling: true,
    registeredBufferBytes: MIB,
    writePolicy: settings.asMemcached ? "lazy" : "auto",
    itemAgeSeconds: undefined,
    lowTtlSeconds: 600,
    admission: true,
    writeBudgetBytesPerSecond: Infinity,
    maxWriteWaitMs: Infinity,
    ...settings.tiering,
  };
}

function planAuth({ authFile, sasl }: Settings, env: Machine["env"]): Config["auth"] {
  if (!sasl) return authFile === undefined ? undefined : { kind: "text", path: authFile };
  if (authFile !== undefined) {
    throw conflict("-S serves only the binary protocol and -Y only text. Choose one of them.");
  }
  if (!env.MEMCACHED_SASL_PWDB) {
    throw conflict(
      "-S has no passwords: Cyrus SASL databases are not read. " +
        "Set MEMCACHED_SASL_PWDB to a file of user:password lines.",
    );
  }
  return { kind: "sasl", path: resolve(env.MEMCACHED_SASL_PWDB) };
}

function planTls({ tls = {} }: Settings, listeners: ListenerConfig[]): TlsConfig {
  const { chainCertPath, caCertPath, ciphers, clientCertificate = "none" } = tls;
  if (chainCertPath === undefined) {
    throw conflict("-Z needs a certificate. Add -o ssl_chain_cert=FILE,ssl_key=FILE.");
  }
  const isRequired =
    clientCertificate === "required" || listeners.some((l) => l.tls === "required");
  // With no authority named, Node would admit any certificate that a public one has signed.
  if (isRequired && caCertPath === undefined) {
    throw conflict("Client certificates need an authority to check them. Add -o ssl_ca_cert=FILE.");
  }
  const { keyPath = chainCertPath, minVersion = "TLSv1.2" } = tls;
  return { chainCertPath, keyPath, caCertPath, ciphers, minVersion, clientCertificate };
}

function checkCombinations(config: Config): void {
  if (config.maxItemBytes > config.memoryBytes / 2) {
    throw conflict(
      `-I may be at most half of -m, which is ${formatBytes(config.memoryBytes)}. Lower -I or raise -m.`,
    );
  }
  if (!config.evictions && (config.flash?.maxWriteWaitMs ?? Infinity) !== Infinity) {
    throw conflict("--tiered-max-write-wait drops items, which -M forbids. Choose one of them.");
  }
  if (config.snapshotIntervalSeconds > 0 && config.snapshotFile === undefined) {
    throw conflict("--snapshot-interval has nowhere to write. Add --snapshot-file FILE.");
  }
  if (config.crashRecovery !== "off" && config.stateFile === undefined) {
    throw conflict("--crash-recovery keeps its notes beside the saved state. Add -e FILE.");
  }
  if (config.crashRecovery !== "off" && config.flash === undefined) {
    throw conflict(
      "--crash-recovery brings back only what is on flash. Add -o ext_path=FILE:SIZE, or drop it.",
    );
  }
}

/** A file that the server replaces must not be one that it needs for something else. */
function checkFilesDiffer(config: Config, configFile: string | undefined): void {
  const written = {
    "-e": config.stateFile,
    "-P": config.pidFile,
    "--snapshot-file": config.snapshotFile,
  };
  const extstoreFiles = (config.flash?.devices ?? [])
    .filter((device) => device.replacesExtstore)
    .map((device): [string, string] => ["ext_path", device.prefix]);
  const all = {
    ...written,
    "--restore": config.restoreFile,
    "--config": configFile,
    "the password file": config.auth?.path,
  };
  for (const [writer, path] of [...Object.entries(written), ...extstoreFiles]) {
    for (const [other, otherPath] of Object.entries(all)) {
      const isHarmless =
        other === writer || (writer === "--snapshot-file" && other === "--restore");
      if (path === undefined || path !== otherPath || isHarmless) continue;
      throw conflict(`${writer} and ${other} are both ${path}. Give each a file of its own.`);
    }
  }
}

/** A notice for each setting that is accepted and does nothing. */
function idleSettings(settings: Settings, config: Config): string[] {
  const ignored = Object.keys(config.ignored);
  const cases: [unknown, string][] = [
    [
      ignored.length > 0,
      `Ignoring ${ignored.join(", ")}: dashcached has nothing of the kind to tune.`,
    ],
    [
      settings.strayWords,
      `Warning: ignoring words that belong to no flag: ${settings.strayWords?.join(" ")}`,
    ],
    [settings.udpPort, `Warning: ignoring -U ${settings.udpPort}: dashcached does not serve UDP.`],
    [
      "temporary_ttl" in config.ignored,
      "Items under temporary_ttl can be evicted like any others.",
    ],
    [
      settings.socketPath && (settings.listen ?? settings.port),
      "Ignoring -l and -p: -s turns TCP off.",
    ],
    [
      settings.tiering && !config.flash,
      "Ignoring the flash settings: there is no --tiered_prefix or -o ext_path.",
    ],
    [
      settings.tieredMaxBytes && !settings.tieredPrefix,
      "Ignoring --tiered_max_file_size: there is no --tiered_prefix.",
    ],
    [settings.tls && !config.tls, "Ignoring the ssl_ options: TLS is off without -Z."],
    [
      settings.metricsHost && !config.metrics,
      "Ignoring --metrics-address: there is no --metrics-port.",
    ],
    [
      config.logFile && !config.daemon,
      "Ignoring logfile: without -d on the command line, logs go to stderr.",
    ],
  ];
  return cases.filter(([applies]) => applies).map(([, notice]) => notice);
}
