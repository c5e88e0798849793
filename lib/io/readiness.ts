import { addon } from "./native";

interface ReadinessAddon {
  startWatching(fd: number, callback: () => void): number;
  stopWatching(watcher: number): void;
  eventLoopFd: number;
}

const native = addon as ReadinessAddon;

/** Readable while this thread's event loop has something to do, timers aside. */
export const EVENT_LOOP_FD = native.eventLoopFd;

export interface Watcher {
  stop(): void;
}

/**
 * Calls back from this thread's event loop for as long as `fd` is readable, and keeps that loop
 * alive. A descriptor takes one watcher, which must be stopped before the descriptor is closed.
 */
export function watchReadable(fd: number, callback: () => void): Watcher {
  let watcher: number | undefined = native.startWatching(fd, callback);
  return {
    stop() {
      if (watcher !== undefined) native.stopWatching(watcher);
      watcher = undefined;
    },
  };
}
