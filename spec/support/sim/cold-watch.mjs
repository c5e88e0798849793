import assert from "node:assert/strict";
import { Counter } from "../../../dist/base/stats.js";
import { Op, Option } from "../../../dist/shard/command.js";
import { ColdEntry } from "../../../dist/table/cold/cold-entry.js";
import { RoughExpiry } from "../../../dist/table/cold/rough-expiry.js";

const placeOf = ({ bucket, tag }) => bucket * 2 ** 16 + tag;

/** True for a request that does nothing to an absent key. */
export const isLookup = (request) => request.op <= Op.INSPECT && !request.has(Option.TOUCH);

/** A cold index has no keys, so this notes whose each entry is, and tells `losses` of those lost. */
export class ColdWatch {
  /** By an entry's place: its key, and what the model held for that key when it went cold. */
  owners = new Map();

  constructor(rig) {
    this.rig = rig;
    const { cold } = rig.store;
    if (cold === undefined) return;
    const [add, lose] = [cold.add.bind(cold), cold.lose.bind(cold)];
    cold.add = (key, ...rest) => {
      if (!add(key, ...rest)) return false;
      const name = key.toString();
      const item = rig.model.find(name) ?? assert.fail(`${name} went cold, but is not alive`);
      this.owners.set(placeOf(cold.entry), { name, item });
      return true;
    };
    cold.lose = (entry, cause) => {
      const name = this.liveKeyOf(entry);
      const before = rig.counters[cause];
      const indexBytes = cold.index.sizeBytes;
      lose(entry, cause);
      if (rig.counters[cause] > before) rig.losses.onColdLoss(name, cause, indexBytes);
      else
        assert.equal(name, undefined, `a cold item was lost and ${Counter[cause]} does not say so`);
    };
  }

  /** Stops watching, for a shard that the model does not know yet. Returns what ends the pause. */
  pause() {
    const { cold } = this.rig.store;
    const { add, lose } = cold ?? {};
    delete cold?.add;
    delete cold?.lose;
    return (ownerOf) => {
      if (cold !== undefined) Object.assign(cold, { add, lose });
      this.owners = new Map();
      this.forEachEntry((entry) => this.owners.set(placeOf(entry), ownerOf(entry)));
    };
  }

  forEachEntry(visit) {
    const index = this.rig.store.cold?.index;
    const entry = new ColdEntry();
    for (let bucket = 0; bucket < (index?.bucketCount ?? 0); bucket++) {
      index.forEachIn(bucket, entry, visit);
    }
  }

  /** The key of an entry's item, unless that has expired or was flushed. */
  liveKeyOf(entry) {
    const { model, store } = this.rig;
    const { name, item } = this.owners.get(placeOf(entry));
    const hasExpired = item.expiresAt !== 0 && item.expiresAt <= store.nowSeconds;
    const isAlive = model.find(name) === item;
    if (store.cold.index.isDead(entry, store.nowSeconds)) {
      if (isAlive) assert.fail(`${name} is cold and taken for dead`);
    } else if (!isAlive && !hasExpired) {
      assert.fail(`${name} is cold but not in the model`);
    }
    return isAlive ? name : undefined;
  }

  /** The entries whose items have expired, but whose rounded-up time has yet to be swept. */
  countLingering() {
    const { store } = this.rig;
    let count = 0;
    this.forEachEntry((entry) => {
      const isDue = store.cold.index.isDead(entry, store.nowSeconds - 2);
      if (this.liveKeyOf(entry) === undefined && !isDue) count++;
    });
    return count;
  }

  /** The earliest of the rounded-up times, of the entries there are and of any that there were. */
  nextExpirySeconds() {
    const { cold, reaper } = this.rig.store;
    let earliest = reaper.coldSweep?.earliestExpiry ?? Infinity;
    this.forEachEntry((entry) => {
      if (entry.roughExpiry === RoughExpiry.NEVER) return;
      earliest = Math.min(earliest, cold.index.expiryOf(entry));
    });
    return earliest;
  }
}
