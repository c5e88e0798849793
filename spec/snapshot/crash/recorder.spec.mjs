/** Orders of events that the simulator seldom meets, chosen step by step. */
import tap from "tap";
import { Stats } from "../../../dist/base/stats.js";
import { CrashRecorder } from "../../../dist/snapshot/crash/crash-recorder.js";
import { NOTE_SIZES, Note } from "../../../dist/snapshot/crash/note-format.js";
import { readNotes } from "../../../dist/snapshot/crash/note-reader.js";
import { Cursor } from "../../../dist/table/directory.js";
import { SideDisk, closeNotes, createNotes } from "../../support/crash-sim/crash-files.mjs";
import { KIB } from "../../support/sim/config.mjs";
import { Random } from "../../support/sim/random.mjs";
import { keysOf, scripted, set } from "../../support/sim/script.mjs";

tap.setTimeout(120_000);

/** Runs `use` on a recorder that has begun its first checkpoint. It can count the records noted as owned. */
function withRecorder({ rig, tier }, use) {
  const { store, clock, pool } = rig;
  const notes = createNotes(NOTE_SIZES, 1);
  const setup = { notes, catalogFd: -1, flushes: { lastAtMs: 0, nextAtSeconds: Infinity } };
  const disk = new SideDisk(clock, new Random(1));
  const recorder = new CrashRecorder(store, tier, setup, { disk, clock, pool, stats: new Stats() });
  // These tests need no catalog.
  tier.log.witness = { onAppended: () => undefined, onFreed: recorder.onFreed };
  recorder.catalog.work = () => Infinity;
  recorder.begin();
  use(recorder, () => {
    const owned = new Set();
    readNotes(notes, (kind, extent) => {
      if (kind === Note.OWNED || kind === Note.AMENDED) owned.add(extent);
      if (kind === Note.FREED) owned.delete(extent);
    });
    return owned.size;
  });
  recorder.distrust();
  closeNotes(notes);
}

scripted("a value that is written after its flush is not noted", {}, (t, script) => {
  withRecorder(script, (_recorder, countOwned) => {
    script.store(set("written"));
    t.equal(countOwned(), 1);
    script.send(set("waiting"));
    script.turn(() => script.rig.flush());
    for (const write of script.writes) script.complete(write);
    t.equal(script.placeOf("waiting").state, "COOLED", "the sweep has yet to come");
    t.equal(countOwned(), 0);
  });
});

const CROWDED = { memoryBytes: 128 * KIB, maxItemBytes: 32 * KIB };

scripted("a checkpoint keeps the keys that change places behind it", CROWDED, (t, script) => {
  const keys = keysOf("key", 3000);
  script.inBatches(keys.map((key) => set(key, key, 64)));
  withRecorder(script, (recorder, countOwned) => {
    while (recorder.walk.cursor !== Cursor.END) recorder.walk.step();
    const before = script.stats.tiered_total_reinstatements;
    script.fetch(...keys.slice(0, 50));
    t.ok(script.stats.tiered_total_reinstatements > before, "some have left the cold index");
    while (recorder.isBeginning) recorder.work();
    t.equal(countOwned(), script.stats.tiered_entries);
  });
});
