import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { ask, LOOPBACK } from "./client";
import type { Contender, ServerSetup } from "./contenders";
import type { Destination } from "./generator";
import { SERVER_CORE, Usage } from "./proc";
import { launch, type Child } from "./resources";
import { secondsSince } from "./units";

const START_PATIENCE_SECONDS = 120;
const QUIET_PATIENCE_SECONDS = 30;

async function unusedPort(): Promise<number> {
  const listener = createServer().listen(0, LOOPBACK);
  await once(listener, "listening");
  const { port } = listener.address() as AddressInfo;
  await once(listener.close(), "close");
  return port;
}

export class Server {
  readonly name: string;
  readonly address: Destination;
  readonly usage: Usage;
  private readonly child: Child;

  private constructor(
    contender: Contender,
    private readonly setup: ServerSetup,
    port: number,
  ) {
    const core = setup.threads === 1 ? SERVER_CORE : undefined;
    this.child = launch(contender.commandLine(setup, port), core);
    this.child.process.stdout.resume();
    const serverPid = Number(this.child.process.pid);
    this.name = contender.name;
    this.address = { port, serverPid, tls: setup.tlsPath !== undefined };
    this.usage = new Usage(serverPid);
  }

  /** Lends a server that is answering. If it crashes, its last words join the error. */
  static async with<T>(
    contender: Contender,
    setup: ServerSetup,
    use: (server: Server) => Promise<T>,
  ): Promise<T> {
    const server = new Server(contender, setup, await unusedPort());
    try {
      await server.untilAnswering();
      return await use(server);
    } catch (cause) {
      const { status, stderr } = await server.kill();
      if (status === "SIGKILL") throw cause;
      const fate = `${server.name} ended with ${status}.`;
      throw new Error(`${(cause as Error).message}\n${fate}\n${stderr}`, { cause });
    } finally {
      await server.kill();
    }
  }

  get flashFolder(): string {
    if (!this.setup.flash) throw new Error(`${this.name} has no flash.`);
    return this.setup.flash.folder;
  }

  /** Stops all its threads, so that its background work takes nothing from another's turn. */
  pause(): void {
    this.child.process.kill("SIGSTOP");
  }

  resume(): void {
    this.child.process.kill("SIGCONT");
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

  kill(): Child["ended"] {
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
    throw new Error(`${this.name} did not start.`);
  }
}
