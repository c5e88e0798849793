/**
 * Input that reaches a closed socket resets the connection, and the peer may then never see the
 * last replies. So a backend first ends its own side, and discards input until the peer ends too.
 */
export const enum Linger {
  MAX_MS = 2000,
  /** Per backend. Beyond it the oldest is closed early, since each one holds a descriptor. */
  MAX_SOCKETS = 64,
}
