import { causeOf } from "../../base/errno";
import { ExitCode, OperatorError } from "../../base/operator-error";
import type { Config } from "../config";
import { posix } from "../../io/posix";

/** Node's own descriptors, with room for listeners, metrics clients and a snapshot. */
const FDS_PER_PROCESS = 64;
/** A worker's event loop, engine and doorbells, and the clients that it is about to turn away. */
const FDS_PER_THREAD = 24;

/** Comes before root is given up, since only root may raise a hard limit. */
export function raiseLimits(config: Config, log: (line: string) => void): void {
  if (config.lockMemory) posix.liftMemoryLockLimit();
  const { maxConnections, threads, flash } = config;
  const ownFds = FDS_PER_PROCESS + threads * (FDS_PER_THREAD + (flash?.devices.length ?? 0));
  const limit = posix.raiseOpenFileLimit(maxConnections + ownFds);
  if (limit >= maxConnections + ownFds) return;
  log(
    `Warning: the open-file limit of ${limit} is too low for -c ${maxConnections}, so some ` +
      `clients may have to wait. Raise it to ${maxConnections + ownFds} (ulimit -n), or lower -c.`,
  );
}

/** Comes after, since root is exempt from a limit that the user is not. */
export function lockMemory(): void {
  try {
    posix.lockMemory();
  } catch (error) {
    throw new OperatorError(
      `Cannot lock memory for -k: ${causeOf(error)}. Lift the memlock limit ` +
        "(ulimit -l unlimited, or LimitMEMLOCK=infinity), or leave -k out.",
      ExitCode.OS_ERROR,
    );
  }
}
