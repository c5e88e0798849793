/** A client's side of the binary protocol. */

import { OperatorError } from "../../base/operator-error";
import { type BinaryStatus, Header, Magic, type Opcode } from "../../protocol/binary/packet";
import type { Link } from "./link";

const NOTHING = Buffer.alloc(0);

export interface PacketReply {
  status: BinaryStatus;
  cas: bigint;
  extras: Buffer;
  key: string;
  /** After a failure, its wording. */
  value: Buffer;
}

export function requestPacket(
  opcode: Opcode,
  key: string,
  value: Buffer = NOTHING,
  extras: Buffer = NOTHING,
): (string | Buffer)[] {
  const header = Buffer.alloc(Header.SIZE_BYTES);
  header.writeUInt8(Magic.REQUEST, Header.MAGIC);
  header.writeUInt8(opcode, Header.OPCODE);
  header.writeUInt16BE(key.length, Header.KEY_BYTES);
  header.writeUInt8(extras.length, Header.EXTRAS_BYTES);
  header.writeUInt32BE(extras.length + key.length + value.length, Header.BODY_BYTES);
  // A server that reads this as text then finds a line and refuses it, rather than wait for more.
  header.write("\r\n", Header.OPAQUE);
  return [header, extras, key, value];
}

export async function readPacket(link: Link): Promise<PacketReply> {
  // A refusal in text is shorter than a header, so the first byte is judged by itself.
  const first = await link.bytes(1);
  if (first[0] !== Number(Magic.REPLY)) {
    throw new OperatorError(
      `${link.name} does not serve the binary protocol. Leave --to-sasl out.`,
    );
  }
  const header = Buffer.concat([first, await link.bytes(Header.SIZE_BYTES - 1)]);
  const body = await link.bytes(header.readUInt32BE(Header.BODY_BYTES));
  const extrasBytes = header.readUInt8(Header.EXTRAS_BYTES);
  const valueAt = extrasBytes + header.readUInt16BE(Header.KEY_BYTES);
  return {
    status: header.readUInt16BE(Header.STATUS),
    cas: header.readBigUInt64BE(Header.CAS),
    extras: body.subarray(0, extrasBytes),
    key: body.toString("latin1", extrasBytes, valueAt),
    value: body.subarray(valueAt),
  };
}
