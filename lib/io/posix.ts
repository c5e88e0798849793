import { addon } from "./native";

/** Failures are thrown with a `code`, as by `node:fs`. Every socket is non-blocking. */
interface PosixAddon {
  listenTcp(ip: string, port: number, backlog: number): number;
  listenUnix(path: string, mode: number, backlog: number): number;
  /** True if nobody listens on that unix socket. */
  refusesConnections(path: string): boolean;
  boundPort(fd: number): number;
  /** Returns a descriptor or a negative errno. Fills in `peer` for TCP. */
  accept(listenerFd: number, peer: { ip: string; port: number }): number;
  /** Unlike a descriptor, it is never given to another socket. 0 if this is not an open socket. */
  socketId(fd: number): number;
  sendAndClose(fd: number, text: string): void;
  /** How many of these descriptors are known to be open, with a peer that has not hung up. */
  countConnected(fds: Int32Array): number;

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
