import { Mappings } from "../sim/mappings.mjs";
import { Random } from "../sim/random.mjs";
import { Agenda } from "./agenda.mjs";
import { Cast, HABITS } from "./cast.mjs";
import { Catalog } from "./catalog.mjs";
import { Client } from "./client.mjs";
import { FakeListener } from "./fake-network.mjs";
import { Host } from "./host.mjs";
import { Internals } from "./internals.mjs";
import { Model } from "./model.mjs";
import { Rules } from "./rules.mjs";
import { drawColdScenario, drawScenario } from "./scenario.mjs";
import { Server } from "./server.mjs";
import { Trace } from "./trace.mjs";

/** How often a run looks at whether its phase is over, and at what has waited too long. */
const REVIEW_EVERY_MS = 100;
/** By now most parties have come, and hold what memory they can. */
const FILL_AT_MS = 4000;
const SHOWN_CLIENTS = 8;

/**
 * One seed's run of a whole server. A client fills the cache, the cast comes and goes, and then
 * every key is read back and deleted. It is the `world` that all of its parts are given.
 */
export class Simulation {
  operations = 0;
  agenda = new Agenda();
  trace = new Trace(this.agenda);
  model = new Model();
  rules = new Rules(this);
  /** Those of the present phase. */
  clients = [];

  constructor(seed, { isCold = false } = {}) {
    this.seed = seed;
    this.random = new Random(seed);
    this.scenario = (isCold ? drawColdScenario : drawScenario)(this.random);
    this.host = new Host(this);
    this.listener = new FakeListener(this.random);
  }

  /** Throws an error that says what went wrong, what led to it, and how to replay it. */
  run() {
    const mappings = new Mappings();
    try {
      this.server = new Server(this);
      this.internals = new Internals(this.server, (...loss) => this.rules.checkLoss(...loss));
      this.#play();
    } catch (cause) {
      throw new Error(this.#report(cause), { cause });
    } finally {
      this.#releasePipes();
      this.server?.close();
      mappings.unmap();
    }
  }

  #play() {
    const { scenario } = this;
    const catalog = (this.catalog = new Catalog(this));
    const cast = new Cast(scenario, catalog, this.random);
    const ballast = catalog.makeBallast();
    const allKeys = [...this.model.keys.values()];

    this.#serve([sweeper("loader", catalog.preloaded)]);
    const fillers = ballast.length > 0 ? [sweeper("filler", ballast, { startMs: FILL_AT_MS })] : [];
    if (!scenario.fillsLate) this.#serve(fillers.splice(0));
    this.agenda.after(scenario.durationMs, () => this.#wrapUp());
    this.#serve([...cast.members, ...fillers]);
    this.#serve([sweeper("verifier", allKeys, { getRate: 1 })]);
    this.#serve([sweeper("deleter", allKeys, { deleteRate: 1 })]);
    this.internals.auditEmpty();
  }

  #wrapUp() {
    this.trace.note("the slow clients hurry");
    for (const client of this.clients) client.wrapUp();
  }

  /** Runs until these clients have gone and the server is at rest. */
  #serve(members) {
    const { server, rules } = this;
    this.trace.note(`${members.length} clients are to come`);
    this.#releasePipes();
    this.clients = members.map(({ name, habits }) => new Client(name, habits, this));
    rules.noteProgress();
    this.#runUntil(() => this.clients.every((client) => client.isGone || client.isStuck));
    for (const client of this.clients) client.reset();
    this.#runUntil(() => server.isAtRest);
    this.internals.auditRest();
  }

  #runUntil(isOver) {
    const { agenda, rules } = this;
    do {
      let isDue = false;
      agenda.after(REVIEW_EVERY_MS, () => (isDue = true));
      while (!isDue) agenda.step();
      for (const { habits, checker } of this.clients) {
        if (habits.isTimed && checker.count > 0) rules.checkWait(checker.first);
      }
      rules.checkProgress();
    } while (!isOver());
  }

  #releasePipes() {
    for (const { up, down } of this.clients.splice(0)) {
      up.release();
      down.release();
    }
  }

  #report(cause) {
    const waiting = this.clients.filter((client) => !client.isGone && client.checker.count > 0);
    return [
      `The scenario: ${JSON.stringify(this.scenario)}`,
      "The last events:",
      ...this.trace.lines,
      `${waiting.length} clients are waiting${waiting.length > 0 ? ", among them:" : "."}`,
      ...waiting.slice(0, SHOWN_CLIENTS).map((client) => `  ${client.describe()}`),
      ...(this.internals?.describe() ?? []),
      `Seed ${this.seed} failed at ${this.agenda.nowMs.toFixed(1)} ms: ${cause.message}`,
      `Replay it with: npm run simulate:server -- --seed ${this.seed}${this.scenario.coldKeyCount ? " --cold" : ""}`,
    ].join("\n");
  }
}

/** A client that does the same to each of these keys: a set, unless `habits` say otherwise. */
function sweeper(name, ownKeys, habits) {
  const requestCount = ownKeys.length;
  return {
    name,
    habits: { ...HABITS, ownKeys, requestCount, isInOrder: true, depth: 64, ...habits },
  };
}
