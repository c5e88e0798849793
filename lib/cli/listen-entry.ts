import type { TlsMode } from "../io/interfaces";
import type { ProtocolChoice } from "../protocol/codec";

/** One entry of `-l`. What it leaves unset comes from `-p`, `-B` and `-Z`. */
export interface ListenEntry {
  host: string;
  port?: number;
  protocol?: ProtocolChoice;
  tls?: TlsMode;
  tag?: string;
}
