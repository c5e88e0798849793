import type { ItemBatch } from "../../shard/item-summary";
import { ItemListing } from "../../shard/list-items";
import { ParkedScan } from "../../shard/parked-scan";
import { RegionState } from "../../flash/regions";
import type { RegionSummary } from "../control";
import type { CallHandlers } from "./mailbox";
import { persistenceHandlers } from "./persistence";
import { surveyHandlers } from "./surveying";
import type { Worker } from "./worker";

/** How long a stop waits for clients to take the replies that they are owed. */
const GOODBYE_MS = 500;

interface PendingListing {
  listing: ItemListing;
  answer: (batch: ItemBatch) => void;
}

/** What a worker does for the main thread. */
export function callHandlers(worker: Worker, exit: () => void): CallHandlers {
  const { connections, observation } = worker;
  const { store } = worker.shard;
  const listings: PendingListing[] = [];
  const parked = new ParkedScan(worker.clock);
  return {
    startAccepting: () => worker.acceptor.start(),
    stopAccepting: () => worker.acceptor.stop(),
    flush: (atSeconds) => store.reaper.flush(atSeconds),
    reapExpired: () => store.reaper.hurry(),
    listItems: (cursor) => (answer) => {
      worker.router.post.uses.readAll();
      const listing = new ItemListing(store, worker.clock, parked, cursor);
      if (listings.push({ listing, answer }) > 1) return;
      worker.tasks.add(() => {
        const waitMs = continueListings(listings);
        worker.tasks.add(parked.expire);
        return waitMs;
      });
    },
    listConnections: () =>
      [...connections.byClient.values()].filter((one) => one.isOpen).map((one) => one.summarize()),
    listRegions: (first, count) => listRegions(worker, first, count),
    setMemoryLimit: (totalBytes) => {
      worker.shares.totalBytes = totalBytes;
      store.keeper.refreshLimit();
    },
    tuneTier: (tuning) => store.tier?.tune(tuning),
    setCredentials: (credentials) => {
      worker.settings.credentials = credentials;
    },
    setTls: (tls) => worker.backend.replaceTls(tls),
    setObserving: (observing) => {
      worker.watchesConnections = observing.connevents;
      observation.configure(observing);
      worker.settings.logRequest = observing.requests ? observation.onRequest : undefined;
      store.observer = observation.isActive ? observation : undefined;
    },
    prefixCounts: () => observation.prefixCounts(),
    resetPrefixCounts: () => observation.resetPrefixCounts(),
    write: (client, bytes) => {
      const connection = connections.byClient.get(client);
      return connection === undefined ? false : (answer) => connection.write(bytes, answer);
    },
    finish: (client, bytes) => connections.byClient.get(client)?.finish(bytes),
    closeConnections: () => (answer) => closeConnections(worker, answer),
    ...surveyHandlers(worker),
    ...persistenceHandlers(worker),
    exit,
  };
}

/** They take turns, since each may hold a region of flash in RAM. Returns nothing after the last. */
function continueListings(listings: PendingListing[]): number | undefined {
  const { listing, answer } = listings[0];
  const waitMs = listing.work();
  if (listing.batch === undefined) return waitMs;
  answer(listing.batch);
  listings.shift();
  return listings.length > 0 ? 0 : undefined;
}

function listRegions(worker: Worker, first: number, count: number): RegionSummary[] {
  const regions = worker.shard.store.tier?.log.allocator.regions;
  if (regions === undefined) return [];
  const length = Math.max(0, Math.min(count, regions.count - first));
  return Array.from({ length }, (_, at) => ({
    version: regions.state[first + at] === RegionState.FREE ? 0 : regions.version[first + at],
    liveBytes: regions.liveBytes[first + at],
  }));
}

/** Calls back once every command that was read has taken effect. */
function closeConnections(worker: Worker, done: () => void): void {
  const { clock } = worker;
  const connections = worker.connections.byClient;
  const deadlineMs = clock.nowMs + GOODBYE_MS;
  for (const connection of connections.values()) connection.end("shutdown");
  worker.tasks.add(() => {
    if (connections.size === 0) return void done();
    if (clock.nowMs < deadlineMs) return deadlineMs - clock.nowMs;
    for (const connection of connections.values()) connection.close("shutdown");
    return Infinity;
  });
}
