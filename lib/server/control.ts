/** What the main thread and the workers say to each other. No request for a key comes this way. */

import type { ConnectionEvent, ConnectionSummary } from "../connection/reports";
import type { BigKey, PrefixItems } from "../insight/census/surveys";
import type { HotKeysReport } from "../insight/traffic/hot-keys";
import type { PrefixRequests } from "../insight/traffic/prefix-traffic";
import type { TlsContexts } from "../io/interfaces";
import type { Credential } from "../protocol/codec";
import type { ItemBatch, ListCursor } from "../shard/item-summary";
import type { RecoveryResult, RecoverySource } from "../snapshot/crash/recoverer";
import type { SaveTarget } from "../snapshot/frame-writer";
import type { Outcome } from "../snapshot/job";
import type { LoadResult, LoadSource } from "../snapshot/loader";
import type { ShardSummary } from "../snapshot/summary";
import type { TierTuning } from "../tiering/tier-parts";

export interface Observing {
  fetchers: boolean;
  mutations: boolean;
  evictions: boolean;
  deletions: boolean;
  connevents: boolean;
  /** For the log, at -vv. */
  requests: boolean;
  /** Set while `stats detail` is on. */
  prefixDelimiter: string | undefined;
}

export interface PrefixCounts {
  prefix: string;
  gets: number;
  hits: number;
  sets: number;
  deletes: number;
}

export interface RegionSummary {
  /** 0 while it is free. */
  version: number;
  liveBytes: number;
}

/** A worker's part in saving and loading files. */
export interface PersistenceCalls {
  /** Reads no more commands. Answers once those that it has read are within their shards' reach. */
  pauseCommands(): void;
  /** After all have paused: answers once every command for this shard has taken effect. */
  finishCommands(): void;
  resumeCommands(): void;
  /** Makes now the moment of a snapshot. */
  beginSnapshot(target: SaveTarget): void;
  /** Answers once the shard has no more to write, and no write in flight. */
  awaitSnapshot(): Outcome<ShardSummary>;
  /** After `closeConnections`. The shard is of no more use. */
  saveState(target: SaveTarget): Outcome<ShardSummary>;
  /** `fileIndices` has the place of each saved flash file among the shard's own. */
  loadState(source: LoadSource, fileIndices: number[]): Outcome<LoadResult>;
  loadSnapshot(source: LoadSource): Outcome<LoadResult>;
  recover(source: RecoverySource): Outcome<RecoveryResult>;
  /** Answers once the crash notes have every item, with a number that no CAS token is above. */
  beginCrashNotes(): number;
}

/** What a worker knows of its traffic, and finds by walking its items. */
export interface SurveyCalls {
  hotKeys(): HotKeysReport;
  prefixRequests(): PrefixRequests[];
  prefixItems(): PrefixItems[];
  itemSizes(): [bytes: number, items: number][];
  longestIdleSeconds(): number;
  /** It walks every item, which can take seconds. */
  bigKeys(count: number): BigKey[];
}

/** What a worker does when asked. Each method here is a call from the main thread. */
export interface WorkerCalls extends PersistenceCalls, SurveyCalls {
  /** Once the listeners listen. */
  startAccepting(): void;
  /** Answers once it has let go of the listeners. */
  stopAccepting(): void;
  /** Drops every item, at that Unix time or at once if it has passed. Replaces a pending flush. */
  flush(atSeconds: number): void;
  /** Frees expired items now rather than at the sweep's own pace. */
  reapExpired(): void;
  /** A few hundred live items. Begin with cursor 0; no cursor comes back with the last of them. */
  listItems(cursor: ListCursor | undefined): ItemBatch;
  listConnections(): ConnectionSummary[];
  listRegions(first: number, count: number): RegionSummary[];
  setMemoryLimit(totalBytes: number): void;
  tuneTier(tuning: Partial<TierTuning>): void;
  setCredentials(credentials: Credential[]): void;
  setTls(tls: TlsContexts): void;
  setObserving(observing: Observing): void;
  prefixCounts(): PrefixCounts[];
  resetPrefixCounts(): void;
  /** Sends part of an admin reply. Answers once the socket took it: false if the client is gone. */
  write(client: number, bytes: Uint8Array): boolean;
  /** Sends the last part of an admin reply, perhaps empty, and goes on to the next command. */
  finish(client: number, bytes: Uint8Array): void;
  /** Stops reading, sends what can be sent at once, and closes every connection. */
  closeConnections(): void;
  /** Lets the thread end. */
  exit(): void;
}

/** What a worker says unasked. */
export type WorkerEvent =
  | { kind: "ready"; hasRegisteredBuffers: boolean }
  | ConnectionEvent
  /** Lines for watchers, each without its `ts` and `gid`, and how many were dropped after them. */
  | {
      kind: "watched";
      lines: { kind: keyof Observing; atMs: number; text: string }[];
      skipped: number;
      /** One shared word, which the receiver lowers: the worker sends little while it is high. */
      unread: Int32Array;
    }
  /** Sent now and then while it has turns, so that the main thread needs no timer to tidy up. */
  | { kind: "busy" }
  | { kind: "log"; line: string };

/** A worker, as the main thread calls it. */
export type RemoteWorker = {
  [Name in keyof WorkerCalls]: (
    ...args: Parameters<WorkerCalls[Name]>
  ) => Promise<ReturnType<WorkerCalls[Name]>>;
};

/** On the worker's port. A call with id 0 wants no answer. */
export type CallMessage = { id: number; name: keyof WorkerCalls; args: unknown[] };
export type WorkerMessage = WorkerEvent | { kind: "answer"; id: number; value: unknown };
