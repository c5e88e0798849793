/** A server as a process: from its start, through signals, to its end. */

import type { Config } from "../server/config";
import { releaseIdleCode } from "../server/process/idle-code";
import { compileOnShards, makeV8Lean } from "../server/process/lean-v8";
import { removePidFile, writePidFile, writePortFile } from "./process-files";
import { nameProcess } from "./process-name";
import type { Signals } from "./signals";
import { startServer } from "./start-server";

export interface Supervisor {
  log: (line: string) => void;
  /** Called once clients are served and the pid file is there. */
  onServing?: () => void;
}

/** Resolves after an orderly stop. Rejects if the server cannot start, or dies. */
export async function serve(
  config: Config,
  signals: Signals,
  supervisor: Supervisor,
): Promise<void> {
  const { log } = supervisor;
  nameProcess(config.asMemcached ? "memcached" : "dashcached");

  // Any other start runs to its end first: cutting a warm one short would lose the saved state.
  let isRestoring = config.restoreFile !== undefined;
  void signals.stopAsked.then(() => {
    if (isRestoring) abandonRestore(log);
  });
  // Whoever sees the port open may look for the pid file at once.
  const beforeListening = () => void (config.pidFile && writePidFile(config.pidFile, log));
  if (config.threads >= config.cores) compileOnShards();
  const server = await startServer(config, { log, beforeListening });
  isRestoring = false;
  makeV8Lean();
  releaseIdleCode();
  if (process.getuid?.() === 0 && config.user === undefined) {
    log("Warning: running as root. Add -u USER to give that up, or -u root if you mean it.");
  }

  if (config.portFile) writePortFile(config.portFile, config.listeners, server.ports, log);
  supervisor.onServing?.();
  signals.onReload(() => void server.reload());

  try {
    await Promise.race([server.stopped, signals.stopAsked.then(() => server.stop())]);
  } finally {
    if (config.pidFile && config.daemon) removePidFile(config.pidFile, log);
  }
}

/** Ends by the signal's own action, since `process.exit` would wait for the busy workers. */
function abandonRestore(log: Supervisor["log"]): void {
  log("Stopped before the restore was complete. The snapshot is unchanged.");
  process.removeAllListeners("SIGTERM");
  process.kill(process.pid, "SIGTERM");
}
