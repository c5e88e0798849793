import { type Block, NO_BLOCK } from "../../io/block";
import type { DecoderState } from "../state";
import { BinaryStatus, Header, Opcode, type PacketContents, buildPacket } from "./packet";

/** A request whose header has arrived. Its body may not have. */
export class Request {
  input: Block = NO_BLOCK;
  start = 0;
  opcode = Opcode.GET;
  extrasBytes = 0;
  keyBytes = 0;
  bodyBytes = 0;

  read(input: Block, start: number): void {
    const { view } = input;
    this.input = input;
    this.start = start;
    this.opcode = view.getUint8(start + Header.OPCODE);
    this.extrasBytes = view.getUint8(start + Header.EXTRAS_BYTES);
    this.keyBytes = view.getUint16(start + Header.KEY_BYTES);
    // Anything past 31 bits is far over the limit, and would make this field a double.
    this.bodyBytes = Math.min(view.getUint32(start + Header.BODY_BYTES), 0x7fff_ffff) | 0;
  }

  get opaque(): number {
    return this.input.view.getUint32(this.start + Header.OPAQUE);
  }

  get extrasAt(): number {
    return this.start + Header.SIZE_BYTES;
  }

  get keyAt(): number {
    return this.extrasAt + this.extrasBytes;
  }

  get valueAt(): number {
    return this.keyAt + this.keyBytes;
  }

  get valueBytes(): number {
    return this.bodyBytes - this.extrasBytes - this.keyBytes;
  }

  get end(): number {
    return this.extrasAt + this.bodyBytes;
  }

  keyText(): string {
    return this.input.bytes.toString("latin1", this.keyAt, this.valueAt);
  }

  /** Answers a request that has arrived whole. Each of these three returns as `decode` does. */
  answer(state: DecoderState, contents?: PacketContents): number {
    state.sink.reply(buildPacket(this, contents));
    return this.end;
  }

  /** Answers with an error, and drops the body as it comes. */
  refuse(state: DecoderState, status: BinaryStatus): number {
    this.answer(state, { status });
    if (this.bodyBytes > 0) state.sink.skip(this.bodyBytes);
    return this.extrasAt;
  }

  /** Answers with an error and closes, since the framing cannot be trusted. */
  reject(state: DecoderState, status = BinaryStatus.INVALID): number {
    this.answer(state, { status });
    state.close();
    return this.extrasAt;
  }
}
