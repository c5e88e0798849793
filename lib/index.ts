/** dashcached inside another program, such as a test suite. */

import { configure, readSettings } from "./cli/configure";
import { describeFailure } from "./cli/log";
import { OperatorError } from "./base/operator-error";
import { startServer } from "./cli/start-server";

/** A number of bytes, or text such as `"512m"` or `"2GiB"`. */
export type Size = number | string;

export interface StartOptions {
  /** The default, 0, takes any free port. */
  port?: number;
  /** Default: 127.0.0.1. */
  host?: string;
  /** RAM for the cache. Default: 64 MiB. */
  memory?: Size;
  /** Default: 1. */
  threads?: number;
  /** Keeps values in files named after `path`. Without `size`, the free disk decides. */
  flash?: { path: string; size?: Size };
  /** Any other flags, as on the command line: `["-I", "4m"]`. They win over the options above. */
  args?: readonly string[];
  /** Takes the lines that the program would write to stderr. Default: they are dropped. */
  log?: (line: string) => void;
}

export interface Server {
  /** The first TCP port, or 0 if `args` asked for a unix socket. */
  readonly port: number;
  /** Resolves once the port, files and threads are let go. Rejects if the server had died. */
  stop(): Promise<void>;
}

/** Resolves once clients are served. It handles no signals, and writes nothing to stdio. */
export async function start(options: StartOptions = {}): Promise<Server> {
  const { log = () => undefined } = options;
  const settings = readSettings(wordsFor(options));
  if (settings.action ?? settings.daemon ?? settings.pidFile ?? settings.user) {
    throw new OperatorError("-d, -P, -u, -h, -V and -i act on a whole process. Leave them out.");
  }
  if (settings.socketPath === undefined) settings.port ??= -1;
  settings.threads ??= 1;
  const { config, notices } = configure(settings);
  notices.forEach((notice) => log(notice));

  const server = await startServer(config, { log });
  server.stopped.catch((error: unknown) =>
    describeFailure(error).lines.forEach((line) => log(line)),
  );
  return { port: server.ports.at(0) ?? 0, stop: () => server.stop() };
}

function wordsFor({ port, host, memory, threads, flash, args = [] }: StartOptions): string[] {
  const flags = {
    "--port": port === 0 ? undefined : port,
    "--listen": host,
    "--maxmemory": memory,
    "--threads": threads,
    "--tiered_prefix": flash?.path,
    "--tiered_max_file_size": flash?.size,
  };
  const words = Object.entries(flags).flatMap(([flag, value]) =>
    value === undefined ? [] : [flag, String(value)],
  );
  return [...words, ...args];
}
