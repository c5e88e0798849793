import type { Loop, SocketHandler } from "./interfaces";

function ignore(): void {
  // Whoever would have cared has not arrived yet, or has left.
}

/** Stands in before `run` and after `stop`. */
export const NO_LOOP: Loop = { beginTurn: ignore, endTurn: () => Infinity };

/** Stands in once a socket's owner is to hear no more. */
export const NO_HANDLER: SocketHandler = {
  onData: ignore,
  onFilled: ignore,
  onEnd: ignore,
  onSent: ignore,
  onError: ignore,
  onClosed: ignore,
};
