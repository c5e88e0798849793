import t from "tap";
import { Observation, ObservationLimit } from "../../../dist/server/worker/observation.js";

const { BATCH_INTERVAL_MS, LINES_PER_BATCH, UNREAD_BATCHES, PREFIXES } = ObservationLimit;

function observe(observing) {
  const clock = { nowMs: 1000 };
  const events = [];
  const observation = new Observation(clock, (event) => events.push(event));
  observation.configure(observing);
  // A string does for a Key, of which only toString is used.
  const get = (key) => observation.onLookup(key, 1, true, 0);
  return { clock, events, observation, get };
}

t.test("it asks for no turn and sends nothing unless lines wait", async (t) => {
  const { events, observation, get } = observe({ mutations: true });
  get("key");
  t.equal(observation.endTurn(), Infinity);
  t.same(events, []);
  t.ok(observation.isActive);
  observation.configure({ mutations: false });
  t.notOk(observation.isActive);
});

t.test("batches are spaced", async (t) => {
  const { clock, events, observation, get } = observe({ fetchers: true });
  get("first");
  t.equal(observation.endTurn(), Infinity);
  get("second");
  t.equal(observation.endTurn(), BATCH_INTERVAL_MS);
  t.equal(events.length, 1);
  clock.nowMs += BATCH_INTERVAL_MS;
  t.equal(observation.endTurn(), Infinity);
  t.match(events[1].lines, [{ kind: "fetchers", text: /key=second/ }]);
});

t.test(
  "a main thread that takes nothing is sent a bounded amount, and told the rest",
  async (t) => {
    const { clock, events, observation, get } = observe({ fetchers: true });
    const turn = () => {
      clock.nowMs += BATCH_INTERVAL_MS;
      observation.endTurn();
    };
    for (let batch = 0; batch < 20; batch++) {
      for (let line = 0; line < 2 * LINES_PER_BATCH; line++) get("key");
      turn();
    }
    t.same(
      events.map((event) => event.lines.length),
      Array(UNREAD_BATCHES).fill(LINES_PER_BATCH),
    );
    Atomics.sub(events[0].unread, 0, 1);
    turn();
    const accounted = events.reduce((sum, event) => sum + event.lines.length + event.skipped, 0);
    t.equal(accounted, 40 * LINES_PER_BATCH);
  },
);

t.test("a full prefix table goes on counting the prefixes that it has", async (t) => {
  const { observation, get } = observe({ prefixDelimiter: "/" });
  for (let prefix = 0; prefix < 2 * PREFIXES; prefix++) get(`${prefix}/key`);
  get("0/other/key");
  t.equal(observation.prefixCounts().length, PREFIXES);
  t.same(observation.prefixCounts()[0], { prefix: "0", gets: 2, hits: 2, sets: 0, deletes: 0 });
});
