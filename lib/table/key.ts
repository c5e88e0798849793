import { type Block, NO_BLOCK } from "../io/block";

export const enum KeyLimit {
  MAX_BYTES = 250,
}

/** A borrowed key and, once a KeyHasher has seen it, its 64-bit hash as two signed halves. */
export class Key {
  block: Block = NO_BLOCK;
  at = 0;
  sizeBytes = 0;
  hashHigh = 0;
  hashLow = 0;

  set(block: Block, at: number, sizeBytes: number): void {
    // Storing a pointer costs a write barrier, and the block seldom differs.
    if (this.block !== block) this.block = block;
    this.at = at;
    this.sizeBytes = sizeBytes;
  }

  /** One character per byte. For logs and dumps, not for the path of a request. */
  toString(): string {
    return this.block.bytes.toString("latin1", this.at, this.at + this.sizeBytes);
  }
}
