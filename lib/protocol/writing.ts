/** What the encoders share. */

import { BlobAddress } from "../memory/blobs";
import { copy } from "../io/block";
import type { Value } from "../memory/value";
import type { ReplyWriter } from "./codec";

/** Fixed text, written four bytes at a time. */
export class Literal {
  readonly sizeBytes: number;
  private readonly words: Int32Array;

  constructor(text: string) {
    this.sizeBytes = text.length;
    this.words = new Int32Array(Math.ceil(text.length / 4));
    Buffer.from(this.words.buffer).write(text, "latin1");
  }

  /** Returns the end. Up to three bytes past it are overwritten too, and must be reserved. */
  write(view: DataView, at: number): number {
    const { words } = this;
    for (let index = 0; index < words.length; index++) {
      view.setInt32(at + 4 * index, words[index], true);
    }
    return at + this.sizeBytes;
  }

  /** Makes this the whole reply. */
  commit(writer: ReplyWriter): void {
    const at = writer.reserve(4 * this.words.length);
    writer.commit(this.write(writer.block.view, at));
  }
}

/** The room that a value takes in the writer's block. A blob is sent from where it lies. */
export function roomFor(value: Value): number {
  return value.blob === BlobAddress.NONE ? value.sizeBytes : 0;
}

/** Puts a value at `at`, and returns where what follows it goes. */
export function placeValue(writer: ReplyWriter, at: number, value: Value): number {
  if (value.blob !== BlobAddress.NONE) return at;
  copy(writer.block, at, value.block, value.at, value.sizeBytes);
  return at + value.sizeBytes;
}

/** Ends a reply whose value was placed at `valueAt`. */
export function commitValue(writer: ReplyWriter, end: number, valueAt: number, value: Value): void {
  if (value.blob === BlobAddress.NONE) writer.commit(end);
  else writer.commitWithBlob(end, valueAt, value.blob, value.sizeBytes);
}
