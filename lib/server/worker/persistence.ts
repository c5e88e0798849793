import { assert } from "../../base/assert";
import { bug } from "../../base/bug";
import { CrashRecorder } from "../../snapshot/crash/crash-recorder";
import { Recoverer } from "../../snapshot/crash/recoverer";
import type { SaveEnvironment } from "../../snapshot/frame-writer";
import type { Job, Outcome } from "../../snapshot/job";
import { MovingLoader } from "../../snapshot/moving-loader";
import { SnapshotLoader } from "../../snapshot/snapshot-loader";
import { SnapshotSaver } from "../../snapshot/snapshot-saver";
import { StateLoader } from "../../snapshot/state-loader";
import { StateSaver } from "../../snapshot/state-saver";
import type { ShardSummary } from "../../snapshot/summary";
import type { PersistenceCalls } from "../control";
import type { CallHandlers } from "./mailbox";
import type { Worker } from "./worker";

/** All clients wait during a pause, so it does not wait for ever on a stalled disk... */
const PAUSE_STEP_MAX_MS = 1000;
/** ...and hardly at all for a client that keeps its own commands back by not reading replies. */
const SLOW_READER_MAX_MS = 50;
/** What is awaited may come later in the same turn, and then no other turn is due. */
const POLL_MS = 0.2;

/** What a worker does to save and load files. */
export function persistenceHandlers(worker: Worker): Pick<CallHandlers, keyof PersistenceCalls> {
  const { router, shard, connections, clock, pool, heap } = worker;
  const { store } = shard;
  const environment: SaveEnvironment = { disk: worker.backend.disk, clock, pool, heap };
  const recorder = startRecorder(worker);
  let snapshot: SnapshotSaver | undefined;

  return {
    pauseCommands: () => (answer) => {
      store.mode.pause();
      when(worker, () => !router.post.hasUndelivered, answer, PAUSE_STEP_MAX_MS);
    },
    finishCommands: () => (answer) => {
      const patientUntilMs = clock.nowMs + SLOW_READER_MAX_MS;
      const isDone = () =>
        !router.post.hasUnread &&
        (clock.nowMs < patientUntilMs ? !shard.hasWaitingCommands : !shard.waitsForDisk);
      when(worker, isDone, answer, PAUSE_STEP_MAX_MS);
    },
    resumeCommands: () => {
      store.mode.resume();
      for (const connection of connections.byClient.values()) connection.wake();
    },
    beginSnapshot: (target) => {
      snapshot = new SnapshotSaver(store, target, environment);
    },
    awaitSnapshot: () => (answer: (outcome: Outcome<ShardSummary>) => void) => {
      run(worker, snapshot ?? bug("no snapshot has begun"), answer);
      snapshot = undefined;
    },
    saveState: (target) => (answer) => {
      // This stops the reclaimer, whose reads end in moving a value from one place to another.
      store.mode.stop();
      const save = () => {
        store.mode.halt();
        run(worker, new StateSaver(store, target, environment), answer);
      };
      when(worker, () => !shard.isReadingFlash, save);
    },
    loadState: (source, fileIndices) => (answer) => {
      const { oldLogs } = source;
      if (!oldLogs) return run(worker, new StateLoader(store, source, fileIndices), answer);
      run(worker, new MovingLoader(store, source, oldLogs), (outcome) => {
        for (const file of worker.setup.flashFiles) file.growBytes = undefined;
        answer(outcome);
      });
    },
    loadSnapshot: (source) => (answer) => run(worker, new SnapshotLoader(store, source), answer),
    recover: (source) => (answer) => {
      const tier = store.tier ?? bug("a shard with no flash was to be recovered");
      run(worker, new Recoverer(store, tier, source, { disk: worker.backend.disk, pool }), answer);
    },
    beginCrashNotes: () => (answer) => {
      assert(recorder !== undefined, "a shard has no files for its crash notes");
      recorder.begin();
      when(
        worker,
        () => !recorder.isBeginning,
        () => answer(store.editor.lastCas),
      );
    },
  };
}

function startRecorder(worker: Worker): CrashRecorder | undefined {
  const { setup, shard, clock, pool, stats } = worker;
  const { store } = shard;
  if (setup.crash === undefined || store.tier === undefined) return undefined;
  const log = (line: string) => worker.log(line);
  const environment = { disk: worker.backend.disk, clock, pool, stats, log };
  const recorder = new CrashRecorder(store, store.tier, setup.crash, environment);
  worker.crashRecorder = recorder;
  // This thread's own `process`. What has broken one invariant may have falsified a note too.
  process.once("uncaughtExceptionMonitor", () => recorder.distrust());
  return recorder;
}

function run<Result>(
  worker: Worker,
  job: Job<Result>,
  answer: (outcome: Outcome<Result>) => void,
): void {
  worker.tasks.add(() => {
    const waitMs = job.work();
    return job.outcome === undefined ? waitMs : void answer(job.outcome);
  });
}

function when(worker: Worker, isMet: () => boolean, then: () => void, maxMs = Infinity): void {
  const { clock } = worker;
  const deadlineMs = clock.nowMs + maxMs;
  worker.tasks.add(() => (isMet() || clock.nowMs >= deadlineMs ? void then() : POLL_MS));
}
