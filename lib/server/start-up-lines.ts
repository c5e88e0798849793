import { BlockList, isIPv6 } from "node:net";
import type { Config } from "./config";
import type { Cluster } from "./cluster";
import type { FlashFiles } from "../flash/files/flash-files";
import { formatBytes } from "../base/format-bytes";
import type { Listener } from "./listening/listeners";

const AS_MEMCACHED =
  "Acting as memcached: it has that name, listens on every address unless -l or -s is given, " +
  'and keeps its own figures under "stats dashcached".';

/** What the server has become: where it listens, what it holds, and what it had to do without. */
export function startUpLines(
  cluster: Pick<Cluster, "config" | "version" | "io">,
  listeners: readonly Listener[],
  flash: FlashFiles,
): string[] {
  const { config, io, version } = cluster;
  const threads = `${config.threads} ${config.threads === 1 ? "thread" : "threads"}`;
  const backend = io.backend === "uring" ? "io_uring" : "the portable backend";
  const reach = config.listensByDefault ? " (loopback only; use -l to serve other hosts)" : "";
  return [
    `dashcached ${version} is listening on ${listeners.map(describe).join(", ")}${reach}.`,
    ...(config.asMemcached ? [AS_MEMCACHED] : []),
    `RAM: ${formatBytes(config.memoryBytes)}, ${threads}, I/O on ${backend}.`,
    ...flashLines(cluster, flash),
    ...exposureWarning(config, listeners),
  ];
}

function describe({ address, config }: Listener): string {
  return address.replace(/^tcp6?:/, "") + (config.tls === "off" ? "" : " (TLS)");
}

function flashLines({ config, io }: Pick<Cluster, "config" | "io">, flash: FlashFiles): string[] {
  if (flash.devices.length === 0) return ["Flash: none (add it with -o ext_path=FILE:SIZE)."];
  const lines = flash.devices.flatMap(({ prefix, files, fileLimitBytes }) => {
    const more = files.length > 1 ? ` and ${files.length - 1} more` : "";
    const limit = formatBytes(fileLimitBytes * files.length);
    const size = `Flash: up to ${limit} in ${files[0].path}${more}.`;
    if (files.every((file) => file.hasDirectIo)) return [size];
    return [
      size,
      `O_DIRECT does not work at ${prefix}, so that flash goes through the page cache.`,
    ];
  });
  const wantsBuffers = io.backend === "uring" && (config.flash?.registeredBufferBytes ?? 0) > 0;
  if (wantsBuffers && !io.registeredBuffers) {
    lines.push(
      "Going on without registered buffers, so flash reads cost a little more. " +
        "Raise the memlock limit (ulimit -l), or lower --registered_buffer_size.",
    );
  }
  return lines;
}

export function exposureWarning(
  config: Pick<Config, "auth" | "tls">,
  listeners: readonly Pick<Listener, "config" | "ip">[],
): string[] {
  if (config.auth) return [];
  const loopback = new BlockList();
  loopback.addSubnet("127.0.0.0", 8);
  loopback.addAddress("::1", "ipv6");
  const exposed = listeners.flatMap(({ ip, config: { tls } }) => {
    const certificate = tls === "default" ? config.tls?.clientCertificate : tls;
    if (ip === undefined || certificate === "required") return [];
    return loopback.check(ip, isIPv6(ip) ? "ipv6" : "ipv4") ? [] : [ip];
  });
  if (exposed.length === 0) return [];
  return [
    `Warning: there is no login on ${[...new Set(exposed)].join(", ")}, so whoever can reach ` +
      "it can read and change every item. Use -Y, -S or a firewall.",
  ];
}
