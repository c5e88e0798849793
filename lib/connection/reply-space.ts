import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { BufferPool } from "../memory/buffer-pool";
import { type Block, NO_BLOCK } from "../io/block";
import type { ReplyQueue } from "./reply-queue";

/** A buffer that one connection's replies are written into, in the order that they are made. */
export class Chunk {
  block: Block = NO_BLOCK;
  end = 0;
  /** Its pieces, and one more while replies are still being added. */
  users = 0;
}

/** Part of a connection's output: a range of a chunk or a blob, or a place kept for a reply. */
export class Piece {
  next: Piece | undefined = undefined;
  chunk: Chunk | undefined = undefined;
  blob: number = BlobAddress.NONE;
  start = 0;
  end = 0;

  /** Set while this is a place, as are the fields below. */
  keptBy: ReplyQueue | undefined = undefined;
  /** The shard that is to fill it. */
  shard = 0;
  reservedBytes = 0;
  /** The size of a value for which the shard has asked for room. */
  wantedBytes = 0;

  constructor(readonly ticket: number) {}
}

/** The memory that all of a worker's replies wait in. Its objects are reused. */
export class ReplySpace {
  /** What the connections' queues hold and have reserved, as they last reported it. */
  heldBytes = 0;
  private readonly pieces: Piece[] = [];
  private readonly sparePieces: Piece[] = [];
  private readonly spareChunks: Chunk[] = [];

  constructor(
    private readonly pool: BufferPool,
    readonly heap: BlobHeap,
  ) {}

  pieceWith(ticket: number): Piece {
    return this.pieces[ticket];
  }

  /** The piece is empty. */
  takePiece(): Piece {
    const spare = this.sparePieces.pop();
    if (spare !== undefined) return spare;
    const piece = new Piece(this.pieces.length);
    this.pieces.push(piece);
    return piece;
  }

  givePiece(piece: Piece): void {
    if (piece.chunk !== undefined) {
      this.releaseChunk(piece.chunk);
      piece.chunk = undefined;
    } else if (piece.blob !== BlobAddress.NONE) {
      this.heap.release(piece.blob);
      piece.blob = BlobAddress.NONE;
    }
    piece.next = undefined;
    piece.start = piece.end = 0;
    this.sparePieces.push(piece);
  }

  takeChunk(minBytes: number): Chunk {
    const chunk = this.spareChunks.pop() ?? new Chunk();
    chunk.block = this.pool.take(minBytes);
    chunk.end = 0;
    chunk.users = 1;
    return chunk;
  }

  releaseChunk(chunk: Chunk): void {
    if (--chunk.users > 0) return;
    this.pool.give(chunk.block);
    this.spareChunks.push(chunk);
  }
}
