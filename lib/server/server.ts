import type { Attendants } from "./cluster";
import type { Config } from "./config";
import { Host } from "./host";

export interface ServerOptions {
  log(line: string): void;
  /** Called when the cache is loaded, just before its ports open. */
  beforeListening?(): void;
}

export interface RunningServer {
  /** The port of each TCP listener in the configuration, as it was really bound. */
  readonly ports: number[];
  /** Settles once threads, descriptors and memory are freed. Rejects if a worker died. */
  readonly stopped: Promise<void>;
  /** Begins the stop, unless it has begun, and settles as `stopped` does. */
  stop(): Promise<void>;
  /** Rereads the password file and the certificates. A bad one is logged, and the old one kept. */
  reload(): Promise<void>;
}

/** Resolves once clients are served. A failure leaves nothing open, and no new file behind. */
export async function runServer(
  config: Config,
  options: ServerOptions,
  attendants: Attendants,
): Promise<RunningServer> {
  const host = new Host(config, (line) => options.log(line), attendants);
  await host.start(() => options.beforeListening?.());
  const stopped = host.runUntilStopped();
  return {
    ports: host.ports,
    stopped,
    stop() {
      host.shutdown();
      return stopped;
    },
    reload: () => host.reload(),
  };
}
