import { SLOW_GROUPS, type SlowGroup, QUICK_GROUPS, latenciesBetween } from "./groups";
import { type Insights, PAGES } from "./pages";
import { HISTORY_SAMPLES } from "./reading";
import type { StatsClient } from "./stats-client";

const PAUSE_MIN_MS = 5000;
/** After a slow answer it waits this many times as long as that took, to spare a large server. */
const PAUSE_FACTOR = 30;
const SLOW_ANSWER_WITHIN_MS = 10 * 60_000;

/**
 * Keeps the pages' figures up to date. The groups that walk the server's items have a connection of
 * their own, so that the rest of the screen goes on meanwhile.
 */
export class InsightReader {
  private readonly dueAtMs = new Map<SlowGroup, number>();
  private isAsking = false;
  private isClosed = false;

  constructor(
    private readonly insights: Insights,
    private readonly client: StatsClient,
    private readonly slowClient: StatsClient,
    private readonly onSlowAnswer: () => void,
  ) {}

  /** To be called each second. */
  async refresh(): Promise<void> {
    const { insights, client } = this;
    const { groups } = insights;
    const before = groups.latency;
    groups.latency = await client.readGroup(QUICK_GROUPS.latency);
    if (typeof before === "object" && typeof groups.latency === "object") {
      const second = latenciesBetween(before, groups.latency);
      insights.latencies = [...insights.latencies, second].slice(-HISTORY_SAMPLES);
    }
    groups.curve = await client.readGroup(QUICK_GROUPS.curve);
    groups.hotKeys = await client.readGroup(QUICK_GROUPS.hotKeys);
    this.refreshSlow();
  }

  /** Asks for those that the page shows and that are due, one at a time. */
  refreshSlow(): void {
    const isDue = (group: SlowGroup) => (this.dueAtMs.get(group) ?? 0) <= performance.now();
    const group = PAGES[this.insights.page].slowGroups.find(isDue);
    if (group !== undefined && !this.isAsking && !this.isClosed) void this.ask(group);
  }

  close(): void {
    this.isClosed = true;
    this.slowClient.close();
  }

  private async ask(group: SlowGroup): Promise<void> {
    const askedAtMs = performance.now();
    this.isAsking = true;
    const answer = await this.slowClient
      .readGroup(SLOW_GROUPS[group], SLOW_ANSWER_WITHIN_MS)
      .catch(() => undefined);
    this.isAsking = false;
    // The header says what is wrong with the server, and the next `refresh` tries again.
    if (answer === undefined) return;
    const nowMs = performance.now();
    this.dueAtMs.set(group, nowMs + Math.max(PAUSE_MIN_MS, PAUSE_FACTOR * (nowMs - askedAtMs)));
    this.insights.groups[group] = answer;
    this.onSlowAnswer();
    this.refreshSlow();
  }
}
