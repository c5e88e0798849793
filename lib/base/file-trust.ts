import type { Stats } from "node:fs";

const GROUP_MAY_READ = 0o040;
const ANYONE_MAY_WRITE = 0o002;

export const isOwnFile = (stat: Stats): boolean => stat.uid === process.geteuid?.();

/**
 * Whoever can write a file that we load can forge values. So it must be ours, or have been handed
 * to a group of ours, as Kubernetes hands a volume to its fsGroup when the user changes.
 */
export function isTrustedFile(stat: Stats): boolean {
  if (isOwnFile(stat)) return true;
  const isOurGroups = process.getgroups?.().includes(stat.gid) ?? false;
  return isOurGroups && (stat.mode & (GROUP_MAY_READ | ANYONE_MAY_WRITE)) === GROUP_MAY_READ;
}

/** Why a file is not trusted, as a clause. */
export const whyUntrusted = (stat: Stats): string =>
  `it belongs to another user (${stat.uid}), and is not shared with a group of ours alone`;
