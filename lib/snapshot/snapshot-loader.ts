import type { Store } from "../shard/store";
import { FrameKind } from "./frame";
import { JoiningLoader } from "./joining-loader";
import type { LoadSource } from "./loader";
import { casFloorAfter } from "./summary";

/** Each reads all the values. With keys of 20 B, about ten fill the cold index. */
const EARLY_ROUNDS_MAX = 32;

/** Loads a snapshot, in which the values that were on flash have frames of their own. */
export class SnapshotLoader extends JoiningLoader {
  constructor(store: Store, source: LoadSource) {
    const { summary, clockStepSeconds = 0 } = source;
    super(store, source, casFloorAfter(summary, store.nowSeconds + clockStepSeconds));
    this.earlyRoundsLeft = EARLY_ROUNDS_MAX;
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
