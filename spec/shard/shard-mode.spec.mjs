import t from "tap";
import { ShardMode } from "../../dist/shard/shard-mode.js";

const allowed = (mode) => [mode.takesInput, mode.allowsChanges, mode.allowsBackgroundWork];

t.test("a snapshot that falls behind during its pause does not end the pause", async (t) => {
  const mode = new ShardMode();
  mode.pause();
  mode.setSnapshotBehind(true);
  t.same(allowed(mode), [false, true, true]);
  mode.resume();
  mode.setSnapshotBehind(true);
  t.same(allowed(mode), [true, false, true]);
  mode.setSnapshotBehind(false);
  t.same(allowed(mode), [true, true, true]);
});

t.test("nothing thaws a shard that is stopping", async (t) => {
  const mode = new ShardMode();
  mode.stop();
  mode.setSnapshotBehind(false);
  mode.pause();
  mode.resume();
  t.same(allowed(mode), [true, false, true]);
  mode.halt();
  mode.stop();
  t.same(allowed(mode), [true, false, false]);
});
