import type { Store } from "../shard/store";
import { FrameKind } from "./frame";
import { JoiningLoader } from "./joining-loader";
import type { LoadSource } from "./loader";
import { lastCasOf } from "./summary";

/** More tokens than a server makes in a millisecond. */
const TOKENS_PER_MS = 2 ** 13;
/** A year of those. Tokens must stay below 2^53, however old the file is. */
const TOKEN_LEAP_MAX = 2 ** 48;

/** Loads a snapshot, in which the values that were on flash have frames of their own. */
export class SnapshotLoader extends JoiningLoader {
  constructor(store: Store, source: LoadSource) {
    super(store, source, casFloorOf(source, store.nowSeconds));
  }

  protected loadValues(): boolean {
    const { reader, entry } = this;
    if (reader.nextEntry()) {
      entry.readKey(this.key);
      if (!this.ownsKey()) return true;
      if (this.awaits(entry.extent)) this.join(this.readValue());
      else this.skip();
      return true;
    }
    if (!this.nextFrame()) return false;
    if (reader.kind === FrameKind.VALUES) this.loadFrame();
    return true;
  }
}

/** The server went on making tokens after the snapshot, and clients may still have those. */
function casFloorOf({ summary, clockStepSeconds = 0 }: LoadSource, nowSeconds: number): number {
  const elapsedMs = Math.max(0, (nowSeconds + clockStepSeconds) * 1000 - summary.savedAtMs) + 1000;
  return lastCasOf(summary) + Math.min(TOKEN_LEAP_MAX, Math.ceil(elapsedMs) * TOKENS_PER_MS);
}
