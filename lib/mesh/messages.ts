/** The mail that workers send each other. Fields are byte offsets. */

/** A batch is whole frames. Each starts at a multiple of ALIGN_BYTES, with this head. */
export const enum Frame {
  /** u16: the frame's length, head included and padding not. */
  SIZE_BYTES = 0,
  /** u16: a Message. */
  KIND = 2,
  BODY = 4,
  ALIGN_BYTES = 4,
}

export function alignFrame(bytes: number): number {
  return (bytes + Frame.ALIGN_BYTES - 1) & -Frame.ALIGN_BYTES;
}

/** What a frame's body is. A frame that names a blob holds a reference to it. */
export const enum Message {
  /** A packed command. */
  COMMAND,
  /** A Reply. */
  REPLY,
  /** The same, then a BlobTail. */
  BLOB_REPLY,
  /** A Note: a ticket, the size of its value, and 1 if the reply would share that. */
  ROOM_WANTED,
  /** A Note: a client, the size of the value, and a Grant. */
  GRANT,
  /** A Note: the descriptor of a client that the receiver is to serve, and its listener. */
  CLIENT,
  /** An empty Note, which only causes a turn: the receiver's share of memory has fallen. */
  SHARE_CUT,
}

export const enum Reply {
  TICKET = 0, // i32
  BYTES = 4,
}

/** The body of a small message: its sender and three more i32, of which it may use fewer. */
export const enum Note {
  SENDER = 0,
  FIRST = 4,
  SECOND = 8,
  THIRD = 12,
  SIZE_BYTES = 16,
}

export const enum BlobTail {
  BLOB = 0, // f64
  BLOB_BYTES = 8, // i32
  /** i32: how many of the reply's bytes come before the blob. */
  OFFSET_BYTES = 12,
  /** i32: 1 if the blob was read from flash for this reply. */
  IS_FROM_FLASH = 16,
  SIZE_BYTES = 20,
}
