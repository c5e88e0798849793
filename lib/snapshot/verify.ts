import { ColdEntry } from "../table/cold/cold-entry";
import { Expiry } from "../table/item";
import { type SavedBucket, forEachSavedBucket } from "./cold-frames";
import { Form } from "./entry";
import { FileError } from "./file-error";
import { FrameKind } from "./frame";
import { FrameReader, NOWHERE } from "./frame-reader";
import type { SavedFile } from "./saved-file";
import { totalOf } from "./summary";

export interface Contents {
  items: number;
  keyBytes: number;
  valueBytes: number;
  largestValueBytes: number;
  stubs: number;
  /** The stubs of a state whose keys are on flash too. The sizes above leave them out. */
  coldKeys: number;
  /** Items that have an expiry, and those of them whose time has come. */
  expiring: number;
  expired: number;
}

/** Checks every byte of a file, and counts its items. Throws a FileError. */
export function verify(
  { fd, header, summary }: SavedFile,
  onProgress: (share: number) => void,
): Contents {
  const contents: Contents = {
    items: 0,
    keyBytes: 0,
    valueBytes: 0,
    largestValueBytes: 0,
    stubs: 0,
    coldKeys: 0,
    expiring: 0,
    expired: 0,
  };
  const nowSeconds = Date.now() / 1000;
  const reader = new FrameReader(fd, header);
  const { entry } = reader;
  try {
    while (reader.next()) {
      onProgress(reader.offsetBytes / header.fileBytes);
      if (reader.kind === FrameKind.BLOB) {
        reader.readBlob(reader.offsetBytes, reader.payloadBytes, NOWHERE);
        continue;
      }
      reader.load();
      if (reader.kind === FrameKind.COLD) {
        const bucketCount = summary.shards.at(reader.shard)?.cold?.bucketCount ?? 0;
        forEachSavedBucket(reader, bucketCount, (bucket) =>
          countCold(contents, bucket, nowSeconds),
        );
      }
      if (reader.kind !== FrameKind.ITEMS && reader.kind !== FrameKind.VALUES) continue;
      while (reader.nextEntry()) {
        if (reader.kind === FrameKind.VALUES) continue;
        contents.items++;
        contents.keyBytes += entry.keyBytes;
        contents.valueBytes += entry.valueBytes;
        contents.largestValueBytes = Math.max(contents.largestValueBytes, entry.valueBytes);
        if (entry.form === Form.STUB) contents.stubs++;
        if (entry.expiresAt !== 0) contents.expiring++;
        if (entry.isExpired(nowSeconds)) contents.expired++;
      }
    }
  } finally {
    reader.close();
  }
  const listed = totalOf(summary.shards, "items");
  if (contents.items === listed) return contents;
  throw new FileError(`it is damaged: it holds ${contents.items} items of ${listed}`);
}

function countCold(contents: Contents, bucket: SavedBucket, nowSeconds: number): void {
  const entry = new ColdEntry();
  contents.items += bucket.count;
  contents.stubs += bucket.count;
  contents.coldKeys += bucket.count;
  for (let index = 0; index < bucket.count; index++) {
    bucket.load(index, entry);
    const expiresAt = bucket.expiryOf(entry);
    if (expiresAt === Expiry.NEVER) continue;
    contents.expiring++;
    if (expiresAt <= nowSeconds) contents.expired++;
  }
}
