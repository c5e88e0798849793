/**
 * Servers take turns. A shared host's speed drifts over seconds and minutes, so a ratio is taken
 * only between turns that follow each other, and is taken again in every round.
 */

import type { Load } from "../harness/generator";
import { measure, type Measurement } from "../harness/measure";
import { status } from "../harness/progress";
import type { Server } from "../harness/server";
import type { Figure, Sheet } from "../report/sheet";

/** In which a server wakes from its pause and meets its new clients. */
const LEAD_SECONDS = 0.04;
/** Long enough for V8 to compile what a load runs. */
const WARM_UP_TURNS = 3;
const GENERATOR_BOUND_PERCENT = 97;

export interface Timing {
  rounds: number;
  /** Of one turn. */
  seconds: number;
}

/** A figure, and how to read it from a turn. */
export interface Gauge {
  figure: Figure;
  read(turn: Measurement): number;
  /** A rate is too low if the load generator could not have gone faster. */
  isRate?: boolean;
}

export interface Trial {
  load: Load;
  gauges: Gauge[];
  beforeTurn?: (server: Server) => void;
  /** The length of the first turn, which is not counted, in turns. */
  warmUpTurns?: number;
}

/** Each goes first equally often. */
export function inOrderOfRound<T>(contenders: T[], round: number): T[] {
  const first = round % contenders.length;
  return [...contenders.slice(first), ...contenders.slice(0, first)];
}

let seedsUsed = 0;

export async function takeTurns(
  sheet: Sheet,
  servers: Server[],
  trials: Trial[],
  { rounds, seconds }: Timing,
): Promise<void> {
  for (const server of servers) server.pause();
  for (let round = 0; round <= rounds; round++) {
    status(`  round ${round} of ${rounds}`);
    for (const { load, gauges, beforeTurn, warmUpTurns = WARM_UP_TURNS } of trials) {
      // All servers get the same keys, and no round replays what another cached.
      const seed = ++seedsUsed % 10_000;
      const length = {
        leadSeconds: LEAD_SECONDS,
        seconds: seconds * (round > 0 ? 1 : warmUpTurns),
      };
      for (const server of inOrderOfRound(servers, round)) {
        server.resume();
        beforeTurn?.(server);
        const turn = await measure(server, gauges[0].figure.label, { ...load, ...length, seed });
        server.pause();
        if (round > 0) record(sheet, server, gauges, turn);
      }
    }
  }
  for (const server of servers) server.resume();
}

function record(sheet: Sheet, server: Server, gauges: Gauge[], turn: Measurement): void {
  const isGeneratorBound = turn.generatorBusyPercent >= GENERATOR_BOUND_PERCENT;
  for (const gauge of gauges) {
    const value = gauge.read(turn);
    sheet.record(server.name, gauge.figure, value, gauge.isRate && isGeneratorBound);
  }
}
