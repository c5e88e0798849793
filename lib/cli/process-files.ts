/** The files that tell other programs about this process. A fault with one is only a warning. */

import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import type { ListenerConfig } from "../server/config";

type Log = (line: string) => void;

export function writePidFile(path: string, log: Log): void {
  const earlierPid = livePidIn(path);
  if (earlierPid) log(`The pid file ${path} named process ${earlierPid}, which is still running.`);
  publish(path, "pid file", `${process.pid}\n`, log);
}

export function removePidFile(path: string, log: Log): void {
  try {
    // A successor that started during our stop has written its own.
    if (readPid(path) === process.pid) rmSync(path);
  } catch (error) {
    log(`Cannot remove the pid file ${path} (${codeOf(error)}).`);
  }
}

export function writePortFile(
  path: string,
  listeners: ListenerConfig[],
  ports: number[],
  log: Log,
): void {
  const isIpv6 = (listener?: ListenerConfig) =>
    listener?.kind === "tcp" && listener.host.includes(":");
  const lines = ports.map(
    (port, index) => `TCP INET${isIpv6(listeners[index]) ? 6 : ""}: ${port}\n`,
  );
  publish(path, "port file", lines.join(""), log);
}

/** Appears whole, so that whoever waits for the file never reads half of it. */
function publish(path: string, what: string, text: string, log: Log): void {
  const temporaryPath = `${path}.tmp`;
  try {
    // Made afresh, so that a link planted under this name is not followed.
    rmSync(temporaryPath, { force: true });
    writeFileSync(temporaryPath, text, { flag: "wx" });
    renameSync(temporaryPath, path);
  } catch (error) {
    log(
      `Cannot write the ${what} ${path} (${codeOf(error)}); serving without it. ` +
        "Name a file in a folder that the server's user can write to.",
    );
  }
}

function readPid(path: string): number | undefined {
  try {
    return parseInt(readFileSync(path, "latin1"), 10);
  } catch {
    return undefined;
  }
}

function livePidIn(path: string): number | undefined {
  const pid = readPid(path);
  if (!pid || pid < 0 || pid === process.pid) return undefined;
  try {
    process.kill(pid, 0);
    return pid;
  } catch (error) {
    return codeOf(error) === "EPERM" ? pid : undefined;
  }
}

const codeOf = (error: unknown) => (error as NodeJS.ErrnoException).code;
