import { addon } from "./native";

/** Failures are thrown with a `code`, as by `node:fs`. Every socket is non-blocking. */
interface PosixAddon {
  bindTcp(ip: string, port: number): number;
  bindUnix(path: string, mode: number): number;
  listen(fd: number, backlog: number): void;
  /** True if nobody listens on that unix socket. */
  refusesConnections(path: string): boolean;
  boundPort(fd: number): number;

  /** Fails with EAGAIN if the file is locked already. Closing it unlocks it. */
  lockFile(fd: number): void;
  allocateFile(fd: number, sizeBytes: number): void;
  setDirectIo(fd: number, on: boolean): void;
  /** Returns the limit now in force, which is less than was wanted if no more is allowed. */
  raiseOpenFileLimit(wanted: number): number;
  /** As far as we may. */
  liftMemoryLockLimit(): void;
  /** Keeps what the addon maps from now on out of swap. Fails if a limit would get in the way. */
  lockMemory(): void;
}

export const posix = addon as PosixAddon;
