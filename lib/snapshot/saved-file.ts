/** The two ends of a saved file, which are the main thread's to write and to read. */

import { closeSync, constants, fstatSync, openSync, writeSync } from "node:fs";
import { withBlock } from "../io/block";
import { FileError, damageAt } from "./file-error";
import { Frame, FrameEncoder, FrameKind, frameBytesFor, seedFor } from "./frame";
import { FrameReader, readFully } from "./frame-reader";
import type { SaveTarget } from "./frame-writer";
import { FORMAT_VERSION, type FileKind, type Header, decodeHeader, encodeHeader } from "./header";
import { Progress } from "./job";
import type { Summary } from "./summary";

/** An open file whose header, length and summary have been checked. */
export interface SavedFile {
  fd: number;
  header: Header;
  summary: Summary;
}

/** Throws a FileError, or an error of `node:fs`. The caller closes the descriptor. */
export function openSavedFile(path: string): SavedFile {
  // Opening a FIFO would otherwise wait for a writer.
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    if (!fstatSync(fd).isFile()) throw new FileError("it is not a plain file");
    return readSavedFile(fd);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

function readSavedFile(fd: number): SavedFile {
  const header = readHeader(fd);
  const { summaryAt, fileBytes } = header;
  const { size } = fstatSync(fd);
  if (fileBytes === 0) throw new FileError("it was never finished");
  if (size < fileBytes) throw new FileError(`it is cut short, at ${size} of ${fileBytes} bytes`);
  if (size > fileBytes) throw damageAt(fileBytes);
  const reader = new FrameReader(fd, header);
  try {
    const bytes = reader.payloadBytesAt(summaryAt);
    if (summaryAt + frameBytesFor(bytes) !== fileBytes) throw damageAt(summaryAt);
    const json = withBlock(frameBytesFor(bytes), (block) => {
      reader.readBlob(summaryAt, bytes, block.address);
      return block.bytes.toString("utf8", 0, bytes);
    });
    return { fd, header, summary: JSON.parse(json) as Summary };
  } finally {
    reader.close();
  }
}

/** Marks an empty file as ours and unfinished. Returns what the shards need to write it. */
export function beginSavedFile(fd: number, kind: FileKind, salt: number): SaveTarget {
  writeHeader(fd, { kind, salt, summaryAt: 0, fileBytes: 0 });
  const progress = new Progress();
  progress.addPages(1);
  return { fd, salt, progress: progress.buffer };
}

/** Only when all shards have ended. Returns the size of the file, which is not yet durable. */
export function finishSavedFile(target: SaveTarget, kind: FileKind, summary: Summary): number {
  const { fd, salt } = target;
  const json = Buffer.from(JSON.stringify(summary));
  const summaryAt = new Progress(target.progress).pages * Frame.PAGE_BYTES;
  const frameBytes = frameBytesFor(json.length);
  withBlock(frameBytes, (block) => {
    json.copy(block.bytes, Frame.PAYLOAD);
    const payload = block.address + Frame.PAYLOAD;
    new FrameEncoder(FrameKind.BLOB, 0, payload, json.length, seedFor(salt, summaryAt)).next(block);
    writeFully(fd, block.bytes, summaryAt);
  });
  const fileBytes = summaryAt + frameBytes;
  writeHeader(fd, { kind, salt, summaryAt, fileBytes });
  return fileBytes;
}

export function readHeader(fd: number): Header {
  const reading = withBlock(Frame.PAGE_BYTES, (page) =>
    decodeHeader(page, readFully(fd, page, 0, Frame.PAGE_BYTES)),
  );
  switch (reading.is) {
    case "valid":
      return reading.header;
    case "newer":
      throw new FileError(
        `a newer dashcached wrote it (format version ${reading.version}; this one reads up to ${FORMAT_VERSION})`,
      );
    case "foreign":
      throw new FileError("it is not a dashcached snapshot or state file", true);
    case "cut short":
      throw new FileError("it is cut short");
    case "damaged":
      throw damageAt(0);
  }
}

function writeHeader(fd: number, header: Omit<Header, "version">): void {
  withBlock(Frame.PAGE_BYTES, (page) => {
    encodeHeader(page, header);
    writeFully(fd, page.bytes, 0);
  });
}

function writeFully(fd: number, bytes: Buffer, offsetBytes: number): void {
  for (let done = 0; done < bytes.length;) {
    done += writeSync(fd, bytes, done, bytes.length - done, offsetBytes + done);
  }
}
