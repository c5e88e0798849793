/**
 * The source's keys, in a temporary file. While Memcached waits for the reader of a dump, its hash
 * table cannot grow and its LRU upkeep stalls. So the dump is taken at full speed, before any copying.
 */

import { randomUUID } from "node:crypto";
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { causeOf } from "../../base/errno";
import { OperatorError } from "../../base/operator-error";
import type { Link } from "./link";
import { readTextStats } from "./stats";

/** Unlike a walk of the LRUs, a walk of the hash table meets every item once. */
const DUMP = "lru_crawler metadump hash";
const DUMP_LINE = /^key=(\S+) exp=(-?\d+) la=\d+ cas=(\d+)/;
/** Another crawl is running, or the hash table is growing. */
const TRY_LATER = /^(BUSY|ERROR locked)/;
const RETRY_MS = 250;
const RETRY_MAX_SECONDS = 300;
const CHUNK_BYTES = 256 * 1024;

export interface ListedKey {
  /** One character for each byte. */
  key: string;
  /** As of the listing, by this machine's clock. */
  expiresAtMs: number;
  cas: string;
}

export class KeyList {
  count = 0;
  private readonly fd: number;
  private unwritten = "";
  private readBytes = 0;
  /** Read from the file and not yet taken. The last is the start of a line, or empty. */
  private lines = [""];
  private clockLeadMs = 0;

  constructor() {
    const path = join(tmpdir(), `dashcached-import-${randomUUID()}`);
    this.fd = withFile(() => openSync(path, "wx+", 0o600));
    // With no name, the keys cannot outlive the process.
    unlinkSync(path);
  }

  /** `onBusy` is called each time that the server asks us to wait. */
  async fill(link: Link, onBusy: () => void): Promise<void> {
    this.clockLeadMs = await clockLeadMsOf(link);
    for (let line = await startDump(link, onBusy); line !== "END"; line = await link.line()) {
      const fields = DUMP_LINE.exec(line);
      if (!fields) throw link.unexpected(line);
      this.unwritten += `${fields[1]} ${fields[2]} ${fields[3]}\n`;
      this.count++;
      if (this.unwritten.length >= CHUNK_BYTES) this.flush();
    }
    this.flush();
  }

  /** The next keys, at most `limit`. None at the end. */
  take(limit: number): ListedKey[] {
    if (this.lines.length === 1) this.readChunk();
    return this.lines.splice(0, Math.min(limit, this.lines.length - 1)).map((line) => {
      const [key, exp, cas] = line.split(" ");
      const expiresAtMs = exp === "-1" ? Infinity : Number(exp) * 1000 - this.clockLeadMs;
      return { key: percentDecode(key), expiresAtMs, cas };
    });
  }

  close(): void {
    closeSync(this.fd);
  }

  private flush(): void {
    withFile(() => writeFileSync(this.fd, this.unwritten, "latin1"));
    this.unwritten = "";
  }

  private readChunk(): void {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    const count = withFile(() => readSync(this.fd, chunk, 0, CHUNK_BYTES, this.readBytes));
    this.readBytes += count;
    this.lines = (this.lines[0] + chunk.toString("latin1", 0, count)).split("\n");
  }
}

/** Gives the dump's first line. */
async function startDump(link: Link, onBusy: () => void): Promise<string> {
  for (let waitedMs = 0; waitedMs < RETRY_MAX_SECONDS * 1000; waitedMs += RETRY_MS) {
    let line = await link.ask(DUMP);
    // Memcached 1.6.18 does not send this.
    if (line === "OK") line = await link.line();
    if (/not allowed|crawler disabled/.test(line)) {
      throw new OperatorError(
        `${link.name} will not list its keys: "${line}". Send it "lru_crawler enable"; ` +
          "a server that was started with -X cannot be copied.",
      );
    }
    if (!TRY_LATER.test(line)) return line;
    onBusy();
    await sleep(RETRY_MS);
  }
  throw new OperatorError(
    `${link.name} has been busy with another crawl for ${RETRY_MAX_SECONDS} s. ` +
      "Stop whatever else is listing its keys, and run this again.",
  );
}

/** How far the server's clock may be ahead of ours. It tells whole seconds. */
async function clockLeadMsOf(link: Link): Promise<number> {
  const askedAtMs = Date.now();
  const seconds = (await readTextStats(link)).get("time") ?? NaN;
  if (Number.isNaN(seconds)) throw link.unexpected("stats with no time");
  return (seconds + 1) * 1000 - askedAtMs;
}

const percentDecode = (text: string) =>
  text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));

function withFile<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new OperatorError(
      `Cannot keep the list of keys in ${tmpdir()}: ${causeOf(error)}. ` +
        "Set TMPDIR to a folder with room for it.",
    );
  }
}
