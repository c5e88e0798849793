import { readFileSync } from "node:fs";
import { memory } from "../../io/block";

/** A mapping of a file that cannot be written, and its count of pages that differ from the file. */
const READ_ONLY_FILE = /^([\da-f]+)-([\da-f]+) r-.p \S+ \S+ [1-9][^]*?^Anonymous: +(\d+) kB$/gm;

/**
 * Lets go of the pages of Node's program and libraries, most of which only the start has needed.
 * They stay in the page cache, from which a page that is needed again comes back by a cheap fault.
 */
export function releaseIdleCode(): void {
  for (const { address, sizeBytes } of untouchedFileMappings(readMappings())) {
    memory.discard(address, sizeBytes);
  }
}

/** The loader writes to some mappings before it protects them. Those would lose what it wrote. */
export function untouchedFileMappings(smaps: string): { address: number; sizeBytes: number }[] {
  return [...smaps.matchAll(READ_ONLY_FILE)]
    .filter(([, , , changedKib]) => changedKib === "0")
    .map(([, start, end]) => {
      const address = parseInt(start, 16);
      return { address, sizeBytes: parseInt(end, 16) - address };
    });
}

function readMappings(): string {
  try {
    return readFileSync("/proc/self/smaps", "latin1");
  } catch {
    return "";
  }
}
