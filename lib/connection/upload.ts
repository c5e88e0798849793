import { type Block, mapBlock } from "../io/block";
import { copyBytes } from "../io/quick-calls";
import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { Account, Ledger } from "../memory/ledger";
import type { Decoder } from "../protocol/codec";
import { Command } from "../shard/command";
import { packCommand, packedBytes, unpackCommand } from "../shard/command-packing";

const enum Step {
  MIN_BYTES = 16 * 1024,
  MAX_BYTES = 1 << 20,
  /** A value up to this size that starts briskly is charged whole, and so may have a warm blob. */
  WHOLE_MAX_BYTES = 2 << 20,
}

const TRAILER = Buffer.from("\r\n");
const trailerSeen = mapBlock(TRAILER.length);
const finished = new Command();

/** A command whose large value is arriving into the blob that will store it. */
export class Upload {
  /** What its account holds for the blob. Only that much of the blob may be touched. */
  chargedBytes = 0;
  private readonly sizeBytes: number;
  private readonly capacityBytes: number;
  private readonly packed: Block;
  private blob: number = BlobAddress.NONE;
  /** Of the value and then its trailer. */
  private takenBytes = 0;
  private isTrailerGood = true;

  constructor(
    command: Command,
    private readonly trailerBytes: number,
    private readonly account: Account,
    private readonly ledger: Ledger,
    private readonly heap: BlobHeap,
  ) {
    this.sizeBytes = command.value.sizeBytes;
    this.capacityBytes = heap.capacityFor(this.sizeBytes);
    this.packed = account.take(packedBytes(command));
    packCommand(command, this.packed, 0);
  }

  get isComplete(): boolean {
    return this.takenBytes === this.sizeBytes + this.trailerBytes;
  }

  /** False until the value's first byte comes. A client that only announces one is given nothing. */
  get hasBegun(): boolean {
    return this.blob !== BlobAddress.NONE;
  }

  /** Where the value's next bytes go. */
  get nextAddress(): number {
    return this.blob + this.takenBytes;
  }

  /** How much can be received there. A blob nearly always has room for the trailer too. */
  get roomBytes(): number {
    const endBytes = Math.min(this.sizeBytes + this.trailerBytes, this.chargedBytes);
    return Math.max(0, endBytes - this.takenBytes);
  }

  /**
   * Sees to it that more of the value can be taken, of which `arrivedBytes` are at hand. If the
   * ledger cannot allow that, the account waits and this returns false.
   */
  makeRoom(arrivedBytes: number): boolean {
    const { account, ledger, capacityBytes, chargedBytes } = this;
    const leftBytes = capacityBytes - chargedBytes;
    if (this.takenBytes < chargedBytes || this.takenBytes >= this.sizeBytes) return true;
    const isBrisk = !this.hasBegun && arrivedBytes >= ledger.portionBytes / 4;
    const isWhole = isBrisk && capacityBytes <= Step.WHOLE_MAX_BYTES;
    const stepBytes = Math.min(Step.MAX_BYTES, Math.max(Step.MIN_BYTES, chargedBytes));
    const bytes = isWhole ? leftBytes : Math.min(leftBytes, this.heap.capacityFor(stepBytes));
    if (!account.tryReserveLarge(bytes, leftBytes)) {
      account.waitForLarge(leftBytes);
      return false;
    }
    if (this.hasBegun) {
      ledger.shares.addUnarrived(-bytes);
    } else {
      ledger.shares.addUnarrived(leftBytes - bytes);
      this.blob = this.heap.allocate(this.sizeBytes, bytes < leftBytes);
    }
    this.chargedBytes += bytes;
    return true;
  }

  /** Copies what it has room for. Returns where the rest of the input begins. */
  take(input: Block, at: number, end: number): number {
    const roomBytes = Math.min(this.sizeBytes, this.chargedBytes) - this.takenBytes;
    const valueBytes = Math.min(end - at, roomBytes);
    if (valueBytes > 0) {
      copyBytes(this.nextAddress, input.address + at, valueBytes);
      this.takenBytes += valueBytes;
      at += valueBytes;
    }
    for (; at < end && this.takenBytes >= this.sizeBytes && !this.isComplete; at++) {
      const expected = TRAILER[this.takenBytes++ - this.sizeBytes];
      if (input.bytes[at] !== expected) this.isTrailerGood = false;
    }
    return at;
  }

  /** So many bytes have been received at `nextAddress`. */
  onFilled(bytes: number): void {
    const valueBytes = Math.max(0, Math.min(bytes, this.sizeBytes - this.takenBytes));
    this.takenBytes += valueBytes;
    if (valueBytes === bytes) return;
    copyBytes(trailerSeen.address, this.nextAddress, bytes - valueBytes);
    this.take(trailerSeen, 0, bytes - valueBytes);
  }

  /** Runs the command. Its account is still charged, for as long as the command has to wait. */
  finish(decoder: Decoder): void {
    // The blob's last pages may lie beyond the value, and the item is charged for those.
    this.ledger.shares.addUnarrived(this.chargedBytes - this.capacityBytes);
    unpackCommand(this.packed, 0, finished);
    finished.value.setBlob(this.blob, this.sizeBytes);
    decoder.finishValue(finished, this.isTrailerGood);
    this.heap.release(this.blob);
    this.account.give(this.packed);
  }

  abandon(): void {
    this.account.give(this.packed);
    if (!this.hasBegun) return;
    this.heap.release(this.blob);
    this.ledger.shares.addUnarrived(this.chargedBytes - this.capacityBytes);
    this.account.add(-this.chargedBytes);
  }
}
