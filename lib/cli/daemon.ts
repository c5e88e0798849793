/**
 * `-d`. Node cannot fork, so the program starts itself again in a new session and hands the child
 * its Config. The parent stays until the child serves, so a failed start shows and has its code.
 */

import { spawn } from "node:child_process";
import { once } from "node:events";
import { openSync } from "node:fs";
import { ExitCode, OperatorError } from "../base/operator-error";
import type { Config } from "../server/config";
import type { Failure, Log } from "./log";
import { serve } from "./serve";
import type { Signals } from "./signals";

type ChildMessage =
  { kind: "log"; line: string } | { kind: "failed"; failure: Failure } | { kind: "serving" };

/** As in the launcher: an address that cannot be bound, so an early SIGUSR1 opens no debugger. */
const NO_DEBUGGER = "--inspect-port=[fe80::]:0";

/** In the parent. `mark` is the environment variable that tells the child what it is. */
export function startDaemon(config: Config, mark: string, log: Log): Promise<void> {
  const output = outputFor(config);
  const nodeFlags = new Set([...process.execArgv, NO_DEBUGGER]);
  const child = spawn(process.execPath, [...nodeFlags, ...process.argv.slice(1)], {
    cwd: "/",
    detached: true,
    env: { ...process.env, [mark]: "1" },
    serialization: "advanced",
    stdio: ["ignore", output, output, "ipc"],
  });
  child.send(config);
  return new Promise((resolve, reject) => {
    child.on("error", reject);
    child.on("message", (message: ChildMessage) => {
      if (message.kind === "serving") {
        child.disconnect();
        child.unref();
        resolve();
      } else if (output !== "inherit") {
        if (message.kind === "log") log.write(message.line);
        else log.writeFailure(message.failure);
      }
    });
    child.on("close", (code, signal) => {
      if (signal) log.write(`The server was ended by ${signal} while it was starting.`);
      process.exitCode = code ?? ExitCode.FAILURE;
      resolve();
    });
  });
}

function outputFor({ logFile, verbosity }: Config): number | "inherit" | "ignore" {
  if (logFile === undefined) return verbosity > 0 ? "inherit" : "ignore";
  try {
    return openSync(logFile, "a", 0o640);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new OperatorError(
      `Cannot open the log file ${logFile} (${code}). Name a writable one, or drop the logfile line.`,
    );
  }
}

/** In the child. */
export async function runDaemon(signals: Signals, log: Log): Promise<void> {
  const [config] = (await once(process, "message")) as [Config];
  log.choose(config.logFormat);
  let sent = Promise.resolve();
  const tell = (message: ChildMessage) => {
    if (!process.connected) return;
    // The callback also takes the error of a parent that has just left.
    sent = new Promise((resolve) => process.send?.(message, undefined, {}, () => resolve()));
  };
  const logAndTell = (line: string) => {
    log.write(line);
    tell({ kind: "log", line });
  };
  const onServing = () => {
    log.isServing = true;
    tell({ kind: "serving" });
  };

  try {
    await serve(config, signals, { log: logAndTell, onServing });
  } catch (error) {
    const failure = log.failure(error);
    tell({ kind: "failed", failure });
    process.exitCode = failure.exitCode;
  }
  await sent;
  process.exit();
}
