/** The replies that grow with the server: each is fetched from the workers a batch at a time. */

import type { ItemBatch, ItemSummary, ListCursor } from "../shard/item-summary";
import type { Cluster } from "../server/cluster";
import { type Fields, merge, prefixed } from "./fields";
import { uptimeSeconds } from "./figures";
import type { Watchers } from "./watchers";

const REGIONS_PER_BATCH = 256;
const CONNECTIONS_PER_BATCH = 128;

/** Every shard numbers its regions from 0. Interleaving makes the numbers unique and stable. */
const pageNumber = (cluster: Cluster, worker: number, region: number) =>
  region * cluster.workers.length + worker;

/** Every live item, with its region numbered as `stats extstore` numbers it. */
export async function* listItems(cluster: Cluster): AsyncGenerator<ItemSummary[]> {
  for (const [index, worker] of cluster.workers.entries()) {
    let cursor: ListCursor | undefined;
    do {
      const batch: ItemBatch = await worker.listItems(cursor);
      for (const { flash } of batch.items) {
        if (flash) flash.region = pageNumber(cluster, index, flash.region);
      }
      yield batch.items;
      cursor = batch.cursor;
    } while (cursor !== undefined);
  }
}

export async function* listRegions(cluster: Cluster): AsyncGenerator<Fields> {
  if (!cluster.config.flash) return;
  for (const [index, worker] of cluster.workers.entries()) {
    for (let first = 0; ; first += REGIONS_PER_BATCH) {
      const regions = await worker.listRegions(first, REGIONS_PER_BATCH);
      if (regions.length === 0) break;
      yield merge(
        regions.map(({ version, liveBytes }, at) =>
          prefixed(`${pageNumber(cluster, index, first + at)}`, {
            version,
            bytes: liveBytes,
            bucket: 0,
            free_bucket: 0,
          }),
        ),
      );
    }
  }
}

export async function* listConnections(
  cluster: Cluster,
  watchers: Watchers,
): AsyncGenerator<Fields> {
  yield merge(
    cluster.listeners.map(({ fd, address }) =>
      prefixed(`${fd}`, {
        addr: address,
        state: "conn_listening",
        secs_since_last_cmd: uptimeSeconds(cluster),
      }),
    ),
  );
  const byWorker = await Promise.all(cluster.workers.map((worker) => worker.listConnections()));
  const connections = byWorker
    .flatMap((summaries, worker) =>
      summaries.map((one) => ({ ...one, isWatcher: watchers.has(worker, one.client) })),
    )
    .sort((a, b) => a.fd - b.fd);
  while (connections.length > 0) {
    yield merge(
      connections.splice(0, CONNECTIONS_PER_BATCH).map((connection) =>
        prefixed(`${connection.fd}`, {
          addr: connection.address,
          listen_addr: cluster.listeners[connection.listener].address,
          state: connection.isWatcher ? "conn_watch" : connection.state,
          ...(connection.repliesWaiting > 0 && { resps_waiting: connection.repliesWaiting }),
          secs_since_last_cmd: Math.floor(connection.idleSeconds),
        }),
      ),
    );
  }
}
