import { mapBlock } from "../block";
import { ByteQueue } from "../byte-queue";
import { type BufferSource, type Network, type Socket, SocketLimit } from "../interfaces";
import { copyBytes } from "../quick-calls";
import { TlsRecord } from "./records";
import type { TlsSession } from "./session";

/** Where a reply's pieces are joined, since a record for each would cost far more than a copy. */
const joined = mapBlock(SocketLimit.RECEIVE_BYTES);

/** A send costs much the same whatever its size, so smaller ones would only prolong a shortage. */
const SEND_MIN_BYTES = 4096;

/** One TLS connection's outgoing records, which hold a buffer only until they are sent. */
export class TlsOutput {
  /** While this is set the kernel may be reading the queue, so nothing is added to it. */
  isSending = false;
  private readonly records: ByteQueue;
  /** What the handler has asked to send and is not yet encrypted: its first piece, and the total. */
  private firstAddress = NaN;
  private firstBytes = 0;
  private offeredBytes = 0;
  /** What the records in the queue hold of it. */
  private encryptedBytes = 0;

  constructor(
    buffers: BufferSource,
    private readonly network: Pick<Network, "portionBytes">,
  ) {
    this.records = new ByteQueue(buffers);
  }

  addPiece(address: number, bytes: number): void {
    const { offeredBytes } = this;
    const takenBytes = Math.min(bytes, this.sendBytes - offeredBytes);
    if (takenBytes <= 0) return;
    this.offeredBytes += takenBytes;
    if (offeredBytes === 0) {
      this.firstAddress = address;
      this.firstBytes = takenBytes;
      return;
    }
    if (offeredBytes === this.firstBytes)
      copyBytes(joined.address, this.firstAddress, offeredBytes);
    copyBytes(joined.address + offeredBytes, address, takenBytes);
  }

  /** For pieces that cannot be encrypted now. The joined ones would not last, and a send may be short. */
  keepFirstPieceOnly(): void {
    this.offeredBytes = this.firstBytes;
  }

  /** Encrypts the pieces. Nothing may be on its way. */
  encrypt(session: TlsSession): void {
    const { records, offeredBytes } = this;
    if (offeredBytes === 0) return;
    const recordCount = Math.ceil(offeredBytes / TlsRecord.PLAIN_MAX_BYTES);
    // Leaving room for the overhead keeps a full send from needing a buffer of twice its size.
    const overheadBytes = recordCount * TlsRecord.USUAL_OVERHEAD_BYTES;
    const plainBytes = Math.min(offeredBytes, this.sendBytes - overheadBytes);
    const plainAddress = offeredBytes === this.firstBytes ? this.firstAddress : joined.address;
    records.reserve(plainBytes + overheadBytes);
    const { block, end } = records;
    records.end += session.encrypt(
      plainAddress,
      plainBytes,
      block.address + end,
      block.sizeBytes - end,
    );
    this.encryptedBytes = plainBytes;
    this.offeredBytes = this.firstBytes = 0;
  }

  /** Sends what there is, with what the session has spilled. Nothing may be on its way. */
  sendTo(socket: Socket, session: TlsSession): void {
    const { records } = this;
    const { spilledBytes } = session;
    if (spilledBytes > 0) {
      records.reserve(spilledBytes);
      session.takeSpilled(records.block.address + records.end);
      records.end += spilledBytes;
    }
    if (records.sizeBytes > 0) this.sendQueued(socket);
  }

  /** Goes on after a short send. Returns the plain bytes that are now wholly sent. */
  onSent(socket: Socket, bytes: number): number {
    const { records, encryptedBytes } = this;
    this.isSending = false;
    records.consumeTo(records.start + bytes);
    if (records.sizeBytes > 0) {
      this.sendQueued(socket);
      return 0;
    }
    this.encryptedBytes = 0;
    return encryptedBytes;
  }

  clear(): void {
    this.records.clear();
  }

  /** The most that one send takes, which bounds what a slow reader makes it keep. */
  private get sendBytes(): number {
    return Math.max(this.network.portionBytes, SEND_MIN_BYTES);
  }

  private sendQueued(socket: Socket): void {
    const { records } = this;
    this.isSending = true;
    socket.addPiece(records.block.address + records.start, records.sizeBytes);
    socket.send();
  }
}
