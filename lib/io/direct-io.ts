import { posix } from "./posix";

/**
 * Leaves the descriptor in direct mode if `transfer` works that way. Otherwise it runs `transfer`
 * again through the page cache. Only a real one tells: some filesystems take the flag and no more.
 */
export function directlyIfPossible<T>(fd: number, transfer: () => T): T {
  try {
    posix.setDirectIo(fd, true);
    return transfer();
  } catch {
    posix.setDirectIo(fd, false);
    return transfer();
  }
}
