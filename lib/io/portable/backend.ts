import { clearDoorbell } from "../doorbell";
import type { Backend, BackendOptions, Disk, Loop, TlsMaterial } from "../interfaces";
import { type Watcher, watchReadable } from "../readiness";
import { NodeNetwork } from "./network";
import type { Turns } from "./turns";

/** A disk whose completions come by way of Node's event loop. */
export interface EventedDisk extends Disk {
  readonly hasRegisteredBuffers: boolean;
  /** Starts what was asked for in this turn. */
  submit(): void;
  /** Reports nothing more, and calls back when nothing is in flight. */
  stop(stopped: () => void): void;
}

/** Runs on Node's event loop, with Node's sockets. */
export class PortableBackend implements Backend {
  readonly network: NodeNetwork;
  readonly hasRegisteredBuffers: boolean;
  private doorbell: Watcher | undefined;

  constructor(
    private readonly options: BackendOptions,
    private readonly turns: Turns,
    readonly disk: EventedDisk,
  ) {
    this.network = new NodeNetwork(turns, options);
    this.hasRegisteredBuffers = disk.hasRegisteredBuffers;
  }

  run(loop: Loop): void {
    const { doorbellFd } = this.options;
    this.doorbell = watchReadable(doorbellFd, () => {
      clearDoorbell(doorbellFd);
      this.turns.wake();
    });
    this.turns.start({
      beginTurn: () => {
        loop.beginTurn();
      },
      endTurn: () => {
        const waitMs = loop.endTurn();
        this.disk.submit();
        return waitMs;
      },
    });
  }

  replaceTls(tls: TlsMaterial): void {
    this.network.replaceTls(tls);
  }

  stop(stopped: () => void): void {
    this.doorbell?.stop();
    this.turns.stop(() => {
      this.network.abandon();
      this.disk.stop(stopped);
    });
  }
}
