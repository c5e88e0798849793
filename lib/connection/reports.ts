/** What the rest of the server is told about connections. */

import type { TlsMode } from "../io/interfaces";
import type { AdminRequest, ProtocolChoice } from "../protocol/codec";

/** What a listener lays down for its connections. */
export interface ListenerTerms {
  fd: number;
  /** As `stats conns` prints it. */
  address: string;
  protocol: ProtocolChoice;
  tls: TlsMode;
}

/** Who a connection is. */
export interface ClientIdentity {
  fd: number;
  /** Index into `WorkerSetup.listeners`. */
  listener: number;
  /** As `stats conns` prints it: `tcp:ip:port`, `tcp6:[ip]:port` or `unix:path`. */
  address: string;
}

export interface ConnectionSummary extends ClientIdentity {
  client: number;
  state:
    | "conn_waiting"
    | "conn_parse_cmd"
    | "conn_nread"
    | "conn_swallow"
    | "conn_mwrite"
    | "conn_io_queue";
  repliesWaiting: number;
  idleSeconds: number;
}

export type CloseReason = "normal" | "error" | "idle_timeout" | "shutdown";

export type ConnectionEvent =
  /** `pipelined` is true if earlier replies were unsent when the command was read. */
  | { kind: "admin"; client: number; request: AdminRequest; pipelined: boolean }
  /** Sent only while somebody watches connections. */
  | { kind: "accepted"; connection: ClientIdentity }
  /** The same, and for a connection that closes during an admin command, as a watcher does. */
  | { kind: "closed"; client: number; connection: ClientIdentity; reason: CloseReason };
