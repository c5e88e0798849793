import { Verb } from "../insight/traffic/latency";
import { type Block, NO_BLOCK } from "../io/block";
import type { BufferSource } from "../io/interfaces";
import { BlobAddress, type BlobHeap } from "../memory/blobs";
import type { Shares } from "../memory/shares";
import type { ReplyWriter } from "../protocol/codec";

/** A buffer that one connection's replies are written into, in the order that they are made. */
export class Chunk {
  block: Block = NO_BLOCK;
  end = 0;
  /** Its pieces, and one more while replies are still being added. */
  users = 0;
}

/** The connection that waits for a place to be filled. */
export interface PlaceKeeper {
  /** The next reply written goes in this place. `isFromFlash` says that its blob is nobody else's. */
  fill(place: Piece, isFromFlash: boolean): ReplyWriter;
  onRoomWanted(place: Piece): void;
}

/** Part of a connection's output: a range of a chunk or a blob, or a place kept for a reply. */
export class Piece {
  next: Piece | undefined = undefined;
  chunk: Chunk | undefined = undefined;
  blob: number = BlobAddress.NONE;
  start = 0;
  end = 0;
  /** What the output account holds for the reply to come, or for a blob that is not free. */
  chargedBytes = 0;

  /** Set while this is a place, as are the fields below. */
  keptBy: PlaceKeeper | undefined = undefined;
  /** The shard that is to fill it. */
  shard = 0;
  /** If that is another worker's, the command's mark among the KeysAway. */
  awayMark = 0;
  /** What it takes of the window. */
  reservedBytes = 0;
  /** What the input account holds for the large value of its command. */
  uploadBytes = 0;
  /** The size of a value for which the shard has asked for room, and whether that is shared. */
  wantedBytes = 0;
  isShared = false;
  /** For the latency histograms. It starts as a double, so that V8 updates it in place. */
  arrivedAtMs = NaN;
  verb = Verb.get;

  constructor(readonly ticket: number) {}
}

/** The objects that all of a worker's replies wait in, which are reused. */
export class ReplySpace {
  private readonly pieces: Piece[] = [];
  private readonly sparePieces: Piece[] = [];
  private readonly spareChunks: Chunk[] = [];

  constructor(
    readonly heap: BlobHeap,
    readonly shares: Pick<Shares, "isSharingFree">,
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

  givePiece(piece: Piece, buffers: BufferSource): void {
    if (piece.chunk !== undefined) {
      this.releaseChunk(piece.chunk, buffers);
      piece.chunk = undefined;
    } else if (piece.blob !== BlobAddress.NONE) {
      this.heap.release(piece.blob);
      piece.blob = BlobAddress.NONE;
    }
    piece.next = undefined;
    piece.start = piece.end = piece.chargedBytes = 0;
    this.sparePieces.push(piece);
  }

  takeChunk(minBytes: number, buffers: BufferSource): Chunk {
    const chunk = this.spareChunks.pop() ?? new Chunk();
    chunk.block = buffers.take(minBytes);
    chunk.end = 0;
    chunk.users = 1;
    return chunk;
  }

  releaseChunk(chunk: Chunk, buffers: BufferSource): void {
    if (--chunk.users > 0) return;
    buffers.give(chunk.block);
    this.spareChunks.push(chunk);
  }
}
