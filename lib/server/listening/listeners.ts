import { lookup } from "node:dns/promises";
import { closeSync, lstatSync, unlinkSync } from "node:fs";
import { isIP, isIPv6 } from "node:net";
import { setTimeout } from "node:timers/promises";
import { causeOf, codeOf } from "../../base/errno";
import { ExitCode, OperatorError } from "../../base/operator-error";
import type { Config, ListenerConfig } from "../config";
import { posix } from "../../io/posix";

type TcpConfig = ListenerConfig & { kind: "tcp" };
type UnixConfig = ListenerConfig & { kind: "unix" };

/** One bound socket. A name or `*` in the configuration may give several. */
export interface Listener {
  readonly config: ListenerConfig;
  readonly fd: number;
  /** As `stats conns` prints it. */
  readonly address: string;
  /** Both are undefined for a unix socket. */
  readonly ip: string | undefined;
  readonly port: number | undefined;
  /** TCP clients are refused until this is called, so that an open port is one that answers. */
  listen(): void;
  close(): void;
}

/** A port that is free on the first address of a name may be taken on the second. */
const FREE_PORT_ATTEMPTS = 8;

/** The rings of a server that was just killed keep its sockets open until the kernel tears them down. */
const IN_USE_PATIENCE_MS = 500;
const IN_USE_RETRY_MS = 25;

function tcpAddress(ip: string, port: number): string {
  return ip.includes(":") ? `tcp6:[${ip}]:${port}` : `tcp:${ip}:${port}`;
}

type ListenConfig = Pick<Config, "listeners" | "listensByDefault" | "backlog">;

/** Binds every address or none. */
export async function openListeners(config: ListenConfig): Promise<Listener[]> {
  for (let waitedMs = 0; ; waitedMs += IN_USE_RETRY_MS) {
    try {
      return await bindAll(config);
    } catch (error) {
      const isInUse = codeOf((error as Error).cause ?? {}) === "EADDRINUSE";
      if (!isInUse || waitedMs >= IN_USE_PATIENCE_MS) throw error;
      await setTimeout(IN_USE_RETRY_MS);
    }
  }
}

async function bindAll(config: ListenConfig): Promise<Listener[]> {
  const listeners: Listener[] = [];
  try {
    for (const wanted of config.listeners) {
      if (wanted.kind === "unix") {
        listeners.push(listenOnPath(wanted, config.backlog));
      } else {
        const ips = await resolve(wanted.host);
        const ipv6IsOptional = config.listensByDefault || !ips.every((ip) => isIPv6(ip));
        listeners.push(...listenOnIps(wanted, ips, ipv6IsOptional, config.backlog));
      }
    }
  } catch (error) {
    for (const listener of listeners) listener.close();
    throw error;
  }
  return listeners;
}

async function resolve(host: string): Promise<string[]> {
  if (host === "*") return ["0.0.0.0", "::"];
  if (isIP(host) !== 0) return [host];
  try {
    const found = await lookup(host, { all: true });
    return [...new Set(found.sort((a, b) => a.family - b.family).map(({ address }) => address))];
  } catch (error) {
    const problem = `Cannot listen on ${host}: the name does not resolve (${codeOf(error)}).`;
    throw new OperatorError(`${problem} Give -l an address of this machine.`, ExitCode.OS_ERROR);
  }
}

/** All the addresses get the same port, also when the kernel chooses it. */
function listenOnIps(
  config: TcpConfig,
  ips: string[],
  ipv6IsOptional: boolean,
  backlog: number,
  attempt = 1,
): Listener[] {
  const listeners: Listener[] = [];
  for (const ip of ips) {
    const port = listeners.at(0)?.port ?? config.port;
    try {
      listeners.push(listenOnIp(config, ip, port, backlog));
    } catch (error) {
      const code = codeOf(error);
      const isUnavailable = code === "EAFNOSUPPORT" || code === "EADDRNOTAVAIL";
      if (isUnavailable && ipv6IsOptional && isIPv6(ip)) continue;
      for (const listener of listeners) listener.close();
      if (code === "EADDRINUSE" && config.port === 0 && attempt < FREE_PORT_ATTEMPTS) {
        return listenOnIps(config, ips, ipv6IsOptional, backlog, attempt + 1);
      }
      throw cannotListen(isIPv6(ip) ? `[${ip}]:${port}` : `${ip}:${port}`, error, TCP_CURES);
    }
  }
  return listeners;
}

function listenOnIp(config: TcpConfig, ip: string, wantedPort: number, backlog: number): Listener {
  const fd = posix.bindTcp(ip, wantedPort);
  const port = posix.boundPort(fd);
  const address = tcpAddress(ip, port);
  const listen = () => {
    try {
      posix.listen(fd, backlog);
    } catch (error) {
      throw cannotListen(address, error, TCP_CURES);
    }
  };
  return { config, fd, ip, port, address, listen, close: () => closeSync(fd) };
}

/**
 * A unix socket listens at once. One that refused clients would pass for a leftover, and a second
 * server would take its path while this one was loading.
 */
function listenOnPath(config: UnixConfig, backlog: number): Listener {
  const { path } = config;
  try {
    removeLeftoverSocket(path);
    const fd = posix.bindUnix(path, config.mode);
    posix.listen(fd, backlog);
    const close = () => {
      closeSync(fd);
      try {
        removeLeftoverSocket(path);
      } catch {
        // It is harmless where it is: the next start replaces it.
      }
    };
    const listen = () => undefined;
    return { config, fd, ip: undefined, port: undefined, address: `unix:${path}`, listen, close };
  } catch (error) {
    throw cannotListen(path, error, UNIX_CURES);
  }
}

/** Leaves alone a socket that still has a server, and any other kind of file. */
function removeLeftoverSocket(path: string): void {
  if (!lstatSync(path, { throwIfNoEntry: false })?.isSocket()) return;
  if (posix.refusesConnections(path)) unlinkSync(path);
}

type Cures = Partial<Record<string, string>> & { other: string };

const TCP_CURES: Cures = {
  EADDRINUSE: "Stop the program that has the port, or choose another with -p.",
  EACCES: "Choose a port from 1024 up with -p, or grant CAP_NET_BIND_SERVICE.",
  other: "Give -l an address of this machine.",
};

const UNIX_CURES: Cures = {
  EADDRINUSE: "A running server or another file has that path: give -s a different one.",
  ENAMETOOLONG: "Give -s a path of at most 107 bytes.",
  other: "Give -s a path in an existing directory that this user can write to.",
};

function cannotListen(where: string, error: unknown, cures: Cures): OperatorError {
  const cure = cures[codeOf(error) ?? "other"] ?? cures.other;
  const problem = `Cannot listen on ${where}: ${causeOf(error)}.`;
  return Object.assign(new OperatorError(`${problem} ${cure}`, ExitCode.OS_ERROR), {
    cause: error,
  });
}
