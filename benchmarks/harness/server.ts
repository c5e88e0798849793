import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { ask, type Address } from "./client";
import { SERVER_CORE, Usage } from "./proc";
import { launch, type Child } from "./resources";
import { secondsSince } from "./units";

const START_PATIENCE_SECONDS = 300;
const QUIET_PATIENCE_SECONDS = 30;

/** Where load goes. Only a server that was started here has a `usage`. */
export interface Target {
  address: Address;
  usage?: Usage;
}

export interface ServerSetup {
  memoryMib: number;
  /** One thread is pinned to a core. More may run anywhere. */
  threads?: number;
  flash?: { folder: string; sizeMib: number };
  flags?: string[];
}

/** A server program and the way it is configured. */
export interface Contender {
  name: string;
  isOurs: boolean;
  command: string[];
  /** Added to `-o ext_path=...`. */
  flashOptions?: string[];
}

function commandLine(contender: Contender, setup: ServerSetup, address: Address): string[] {
  const { memoryMib, threads = 1, flash, flags = [] } = setup;
  const words = [...contender.command, "-l", address.host, "-p", `${address.port}`];
  words.push("-t", `${threads}`, "-m", `${memoryMib}`, ...flags);
  if (process.getuid?.() === 0) words.push("-u", "root");
  if (flash) {
    const path = `ext_path=${flash.folder}/flash:${flash.sizeMib}m`;
    words.push("-o", [path, ...(contender.flashOptions ?? [])].join(","));
  }
  return words;
}

async function unusedAddress(): Promise<Address> {
  const host = "127.0.0.1";
  const listener = createServer().listen(0, host);
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), "close");
  return { host, port };
}

export class Server implements Target {
  readonly usage: Usage;

  private constructor(
    readonly address: Address,
    private readonly child: Child,
  ) {
    this.usage = new Usage(Number(child.process.pid));
    child.process.stdout.resume();
  }

  /** Lends a server that is answering. If it crashes, its last words join the error. */
  static async with<T>(
    contender: Contender,
    setup: ServerSetup,
    use: (server: Server) => Promise<T>,
  ): Promise<T> {
    const address = await unusedAddress();
    const core = (setup.threads ?? 1) === 1 ? SERVER_CORE : undefined;
    const child = launch(commandLine(contender, setup, address), core);
    const server = new Server(address, child);
    try {
      await server.untilAnswering();
      return await use(server);
    } catch (cause) {
      const { status, stderr } = await server.kill();
      const fate = status === "SIGKILL" ? "" : `\nThe server ended with ${status}.`;
      throw new Error(`${contender.name}: ${(cause as Error).message}${fate}\n${stderr}`, {
        cause,
      });
    } finally {
      await server.kill();
    }
  }

  /** The orderly stop that a service manager asks for. */
  async terminate(): Promise<void> {
    this.child.process.kill("SIGTERM");
    const { status } = await this.child.ended;
    if (status !== 0) throw new Error("The server did not stop cleanly on SIGTERM.");
  }

  /** Waits until it has written nothing for `quietMs`. False if that does not come to pass. */
  async untilQuiet(quietMs = 500): Promise<boolean> {
    const startMs = performance.now();
    while (secondsSince(startMs) < QUIET_PATIENCE_SECONDS) {
      const writtenBytes = this.usage.writtenBytes();
      await sleep(quietMs);
      if (this.usage.writtenBytes() === writtenBytes) return true;
    }
    return false;
  }

  private kill(): Child["ended"] {
    this.child.process.kill("SIGKILL");
    return this.child.ended;
  }

  private async untilAnswering(): Promise<void> {
    const startMs = performance.now();
    const { process: child } = this.child;
    while (child.exitCode === null && child.signalCode === null) {
      const reply = await ask(this.address, "version").catch(() => "");
      if (reply.startsWith("VERSION")) return;
      if (secondsSince(startMs) > START_PATIENCE_SECONDS) break;
      await sleep(10);
    }
    throw new Error("The server did not start.");
  }
}
