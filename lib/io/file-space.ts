import { fstatSync, ftruncateSync } from "node:fs";
import { constants } from "node:os";

/** The negative errno of an error from node:fs. */
export function errnoOf(error: unknown): number {
  return (error as NodeJS.ErrnoException).errno ?? -constants.errno.EIO;
}

/** Takes fallocate's result. Where the filesystem has no such call, a sparse end has to do. */
export function extendIfUnsupported(result: number, fd: number, endBytes: number): number {
  if (result !== -constants.errno.EOPNOTSUPP) return result;
  try {
    if (fstatSync(fd).size < endBytes) ftruncateSync(fd, endBytes);
    return 0;
  } catch (error) {
    return errnoOf(error);
  }
}
