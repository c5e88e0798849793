import { createRequire } from "node:module";

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGUSR1"] as const;
const DEBUG_FLAG = /--inspect(-brk|-wait)?(=|\s|$)/;

/** The process's signals, held from the first moment until the server can act on them. */
export class Signals {
  /** Later signals change nothing: a terminal and `npm start` each send a SIGINT for one Ctrl-C. */
  readonly stopAsked: Promise<NodeJS.Signals>;
  private reload: (() => void) | undefined;
  private isReloadDue = false;
  private askStop!: (signal: NodeJS.Signals) => void;

  constructor() {
    this.stopAsked = new Promise((resolve) => (this.askStop = resolve));
    for (const signal of STOP_SIGNALS) process.on(signal, this.askStop);
    process.on("SIGHUP", () => {
      if (this.reload) this.reload();
      else this.isReloadDue = true;
    });
    this.takeOverFromDebugger();
  }

  onReload(reload: () => void): void {
    this.reload = reload;
    if (this.isReloadDue) reload();
  }

  /** A SIGUSR1 that came while Node itself was starting has opened its debugger, and meant stop. */
  private takeOverFromDebugger(): void {
    const nodeFlags = `${process.execArgv.join(" ")} ${process.env.NODE_OPTIONS ?? ""}`;
    if (!process.features.inspector || DEBUG_FLAG.test(nodeFlags)) return;
    const inspector = createRequire(__filename)(
      "node:inspector",
    ) as typeof import("node:inspector");
    if (inspector.url() === undefined) return;
    inspector.close();
    this.askStop("SIGUSR1");
  }
}
