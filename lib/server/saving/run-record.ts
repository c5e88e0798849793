/** What a run writes down about itself before it serves, for the start that follows a crash. */

import { createHash } from "node:crypto";
import type { FlashGeometry } from "../../flash/geometry";
import { FileError } from "../../snapshot/file-error";
import { FORMAT_VERSION } from "../../snapshot/header";
import type { BootMoment, FlashIdentity } from "../../snapshot/summary";

/** The fields that a state's summary has too mean the same, as of the moment that the run began. */
export interface RunRecord {
  writer: string;
  savedAtMs: number;
  boot?: BootMoment;
  shards: { lastCas: number; geometry: FlashGeometry }[];
  hashSeed: [number, number];
  flashFiles: FlashIdentity[][];
  /** Is in the names of the run's files of notes, and seeds their checksums. */
  salt: number;
}

const MAGIC = "dashcached run";

/** A line with the version and a digest, and then the JSON that the digest is of. */
export function encodeRun(run: RunRecord): string {
  const json = `${JSON.stringify(run)}\n`;
  return `${MAGIC} ${FORMAT_VERSION} ${digestOf(json)}\n${json}`;
}

/** Throws a FileError. */
export function decodeRun(text: string): RunRecord {
  const [line = "", version, digest] = new RegExp(`^${MAGIC} (\\d+) (\\w+)\n`).exec(text) ?? [];
  if (Number(version) > FORMAT_VERSION) {
    throw new FileError(`a newer dashcached wrote it (format version ${version})`);
  }
  const json = text.slice(line.length);
  if (digest !== digestOf(json)) throw new FileError("it is damaged");
  return JSON.parse(json) as RunRecord;
}

export function digestOf(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
