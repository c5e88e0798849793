import { ClientTable } from "./client-table";
import { Connection, type ConnectionOwner, Outlook } from "./connection";
import type { ListenerTerms } from "./reports";

const MAX_CLIENT = 2 ** 31 - 1;
/** How soon a connection that holds replies back is looked at again. */
const BATCH_POLL_MS = 1;

/** A worker's connections, and which of them have something to do in this turn. */
export class Connections {
  /** Closed ones stay until no shard owes them anything. */
  readonly byClient = new ClientTable<Connection>();
  /** Whether the last `advance` started a send, whose completion will bring another turn. */
  hasSent = false;
  private lastClient = 0;
  /** Two lists that take turns. Their lengths are kept apart, since truncating an array frees it. */
  private scheduled: (Connection | undefined)[] = [];
  private advancing: (Connection | undefined)[] = [];
  private scheduledCount = 0;
  private isUrgent = false;

  constructor(private readonly listeners: ListenerTerms[]) {}

  adopt(fd: number, listener: number, owner: ConnectionOwner): void {
    do this.lastClient = (this.lastClient % MAX_CLIENT) + 1;
    while (this.byClient.get(this.lastClient) !== undefined);
    const client = this.lastClient;
    this.byClient.add(new Connection(client, fd, listener, this.listeners[listener], owner));
  }

  schedule(connection: Connection): void {
    this.enlist(connection);
    this.isUrgent = true;
  }

  advance(): void {
    const { scheduled: due, scheduledCount: count } = this;
    this.scheduled = this.advancing;
    this.advancing = due;
    this.scheduledCount = 0;
    this.isUrgent = this.hasSent = false;
    for (let index = 0; index < count; index++) {
      const connection = due[index];
      if (connection === undefined) continue;
      due[index] = undefined;
      connection.isScheduled = false;
      const outlook = connection.advance();
      if (outlook === Outlook.SENDING) this.hasSent = true;
      else if (outlook === Outlook.BATCHING) this.enlist(connection);
    }
  }

  /** How long the next `advance` can wait. */
  get waitMs(): number {
    if (this.scheduledCount === 0) return Infinity;
    return this.isUrgent ? 0 : BATCH_POLL_MS;
  }

  private enlist(connection: Connection): void {
    if (connection.isScheduled) return;
    connection.isScheduled = true;
    this.scheduled[this.scheduledCount++] = connection;
  }
}
