import { bug } from "../base/bug";
import { type Socket, SocketLimit } from "../io/interfaces";
import { type Block, NO_BLOCK } from "../io/block";
import type { Account } from "../memory/ledger";
import type { ReplyWriter } from "../protocol/codec";
import type { Chunk, Piece, PlaceKeeper, ReplySpace } from "./reply-space";

const enum Sizes {
  CHUNK_MAX_BYTES = 64 * 1024,
  /** Charged for each piece, so that replies with no bytes are bounded too. */
  PIECE_BYTES = 96,
}

/**
 * One connection's replies, in the order of its requests. A reply that is made at once is written
 * at the end. For any other a place is kept, and what is behind that place waits for it.
 */
export class ReplyQueue implements ReplyWriter, PlaceKeeper {
  block: Block = NO_BLOCK;
  /** Bytes written and not yet sent. */
  readyBytes = 0;
  /** Those, and what is reserved for replies still to come. */
  heldBytes = 0;
  placeCount = 0;
  private first: Piece | undefined = undefined;
  private last: Piece | undefined = undefined;
  private chunk: Chunk | undefined = undefined;
  /** The place that the reply being written fills, if it does not go at the end. */
  private filling: Piece | undefined = undefined;
  private isFillingFromFlash = false;
  /** What the output account is to hold beside the chunks, and what it has been told of that. */
  private chargedBytes = 0;
  private reportedBytes = 0;

  constructor(
    private readonly space: ReplySpace,
    readonly input: Account,
    readonly output: Account,
    /** Told when a place needs attention: it was filled, or its shard wants room. */
    private readonly owner: {
      onPlaceFilled(replyBytes: number): void;
      onRoomWanted(place: Piece): void;
    },
  ) {}

  get isEmpty(): boolean {
    return this.first === undefined;
  }

  isFirst(piece: Piece): boolean {
    return this.first === piece;
  }

  /** It reserves `bytes` of the window, and room for an upload, which is charged already. */
  keepPlace(
    place: Piece,
    shard: number,
    bytes: number,
    chargedBytes: number,
    uploadBytes: number,
  ): void {
    place.keptBy = this;
    place.shard = shard;
    place.uploadBytes = uploadBytes;
    place.chargedBytes = chargedBytes;
    place.reservedBytes = bytes + uploadBytes;
    this.chargedBytes += chargedBytes;
    this.heldBytes += place.reservedBytes;
    this.placeCount++;
    this.linkAfter(this.last, place);
  }

  /** The output account has been charged `chargedBytes` for it already. */
  reserveMore(place: Piece, bytes: number, chargedBytes: number): void {
    place.reservedBytes += bytes;
    place.chargedBytes += chargedBytes;
    this.heldBytes += bytes;
    this.chargedBytes += chargedBytes;
    this.reportedBytes += chargedBytes;
  }

  fill(place: Piece, isFromFlash: boolean): this {
    this.filling = place;
    this.isFillingFromFlash = isFromFlash;
    return this;
  }

  onRoomWanted(place: Piece): void {
    this.owner.onRoomWanted(place);
  }

  reserve(maxBytes: number): number {
    const { chunk } = this;
    if (chunk !== undefined && chunk.end + maxBytes <= this.block.sizeBytes) return chunk.end;
    if (chunk !== undefined) this.space.releaseChunk(chunk, this.output);
    // Chunks grow with the queue, so that neither one reply nor a thousand wastes much.
    const wantedBytes =
      chunk === undefined
        ? 0
        : Math.min(Sizes.CHUNK_MAX_BYTES, 4 * this.block.sizeBytes, this.output.roomBytes >> 1);
    this.chunk = this.space.takeChunk(Math.max(maxBytes, wantedBytes), this.output);
    this.block = this.chunk.block;
    return 0;
  }

  commit(end: number): void {
    const { last } = this;
    const chunk = this.chunk ?? bug("a reply was committed without room");
    const bytes = end - chunk.end;
    const follows = last !== undefined && last.chunk === chunk && last.end === chunk.end;
    if (follows && this.filling === undefined) last.end = end;
    else cover(this.begin(bytes), chunk, end);
    chunk.end = end;
    this.readyBytes += bytes;
    this.heldBytes += bytes;
  }

  commitWithBlob(end: number, blobAt: number, blob: number, blobBytes: number): void {
    const chunk = this.chunk ?? bug("a reply was committed without room");
    const bytes = end - chunk.end + blobBytes;
    const isFromFlash = this.filling !== undefined && this.isFillingFromFlash;
    const blobChargeBytes = isFromFlash || !this.space.shares.isSharingFree ? blobBytes : 0;
    const head = this.begin(bytes);
    cover(head, chunk, blobAt);
    chunk.end = blobAt;

    const body = this.linkAfter(head, this.space.takePiece());
    this.space.heap.retain(blob);
    body.blob = blob;
    body.end = blobBytes;
    body.chargedBytes = blobChargeBytes;
    this.chargedBytes += blobChargeBytes;

    cover(this.linkAfter(body, this.space.takePiece()), chunk, end);
    chunk.end = end;
    this.readyBytes += bytes;
    this.heldBytes += bytes;
  }

  commitNothing(): void {
    if (this.filling !== undefined) this.begin(0);
  }

  /** Adds bytes of any length at the end. */
  append(bytes: Uint8Array): void {
    for (let done = 0; done < bytes.length; done += Sizes.CHUNK_MAX_BYTES) {
      const isWhole = bytes.length <= Sizes.CHUNK_MAX_BYTES;
      const part = isWhole ? bytes : bytes.subarray(done, done + Sizes.CHUNK_MAX_BYTES);
      const at = this.reserve(part.length);
      this.block.bytes.set(part, at);
      this.commit(at + part.length);
    }
  }

  /** Gives the socket what lies before the first place. Returns false if that is nothing. */
  offerTo(socket: Socket): boolean {
    let count = 0;
    let piece = this.first;
    while (piece !== undefined && piece.keptBy === undefined) {
      const { chunk, start, end } = piece;
      if (end > start) {
        const base = chunk === undefined ? piece.blob : chunk.block.address;
        socket.addPiece(base + start, end - start);
        if (++count === SocketLimit.PIECES_PER_SEND) break;
      }
      piece = piece.next;
    }
    return count > 0;
  }

  /** Drops up to so many bytes from the front, and the empty pieces that follow them. */
  consume(bytes: number): void {
    let piece = this.first;
    while (piece !== undefined && piece.keptBy === undefined) {
      const takenBytes = Math.min(bytes, piece.end - piece.start);
      bytes -= takenBytes;
      piece.start += takenBytes;
      this.readyBytes -= takenBytes;
      this.heldBytes -= takenBytes;
      if (piece.start < piece.end) return;
      this.first = piece.next;
      this.heldBytes -= Sizes.PIECE_BYTES;
      this.chargedBytes -= Sizes.PIECE_BYTES + piece.chargedBytes;
      this.space.givePiece(piece, this.output);
      piece = this.first;
    }
    if (piece !== undefined) return;
    this.last = undefined;
    if (this.chunk !== undefined) this.space.releaseChunk(this.chunk, this.output);
    this.chunk = undefined;
  }

  /** Brings the output account up to date. Doing that for each reply would cost more. */
  report(): void {
    if (this.chargedBytes === this.reportedBytes) return;
    this.output.add(this.chargedBytes - this.reportedBytes);
    this.reportedBytes = this.chargedBytes;
  }

  /** The empty piece at which a reply of this size starts. */
  private begin(replyBytes: number): Piece {
    const place = this.filling;
    if (place === undefined) return this.linkAfter(this.last, this.space.takePiece());
    this.filling = undefined;
    place.keptBy = undefined;
    this.heldBytes -= place.reservedBytes;
    this.chargedBytes -= place.chargedBytes;
    if (place.uploadBytes > 0) this.input.add(-place.uploadBytes);
    place.chargedBytes = place.uploadBytes = 0;
    this.placeCount--;
    this.owner.onPlaceFilled(replyBytes);
    return place;
  }

  private linkAfter(before: Piece | undefined, piece: Piece): Piece {
    if (before === undefined) {
      this.first = piece;
    } else {
      piece.next = before.next;
      before.next = piece;
    }
    if (before === this.last) this.last = piece;
    this.heldBytes += Sizes.PIECE_BYTES;
    this.chargedBytes += Sizes.PIECE_BYTES;
    return piece;
  }
}

/** Makes an empty piece the chunk's bytes from its present end up to `end`. */
function cover(piece: Piece, chunk: Chunk, end: number): void {
  piece.chunk = chunk;
  piece.start = chunk.end;
  piece.end = end;
  chunk.users++;
}
