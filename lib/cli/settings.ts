import { OperatorError } from "../base/operator-error";
import type { ProtocolChoice } from "../protocol/codec";
import type { Config, FlashConfig, TlsConfig } from "../server/config";
import type { ListenEntry } from "./listen-entry";
import { BadValue } from "./values";

type SameAsConfig = Omit<
  Config,
  "listeners" | "listensByDefault" | "flash" | "auth" | "tls" | "metrics" | "ignored"
>;

/**
 * What the flags of one source said, each checked alone. A field is absent unless it was given,
 * so that spreading one Settings over another lets the later source win.
 */
export interface Settings extends Partial<SameAsConfig> {
  action?: "help" | "version" | "license";
  configFile?: string;
  /** Words that belong to no flag. Only --as-memcached lets them pass, as it does a UDP port. */
  strayWords?: string[];

  port?: number;
  udpPort?: number;
  listen?: ListenEntry[];
  socketPath?: string;
  socketMode?: number;
  protocol?: ProtocolChoice;

  extPaths?: FlashConfig["devices"];
  tieredPrefix?: string;
  tieredMaxBytes?: number;
  tiering?: Partial<Omit<FlashConfig, "devices">>;

  authFile?: string;
  sasl?: boolean;
  tlsEnabled?: boolean;
  tls?: Partial<TlsConfig>;

  metricsPort?: number;
  metricsHost?: string;

  ignored?: Config["ignored"];
}

/** One flag or `-o` option. */
export interface Switch {
  /** As help shows it: `-p, --port <number>` or `idle_timeout=SECONDS`. */
  usage: string;
  /** Help leaves out a switch that has none. */
  help?: string;
  /** `text` is empty when no value was given. Throws a BadValue. */
  apply(settings: Settings, text: string): void;
}

/** A switch whose value, once read, is one field of the settings. */
export function sets<Field extends keyof Settings>(
  field: Field,
  read: (text: string) => Settings[Field],
): Switch["apply"] {
  return (settings, text) => {
    settings[field] = read(text);
  };
}

/** A switch that sets one field of `settings.tiering` or `settings.tls`. */
export function setsIn<
  Group extends "tiering" | "tls",
  Field extends keyof Required<Settings>[Group],
>(
  group: Group,
  field: Field,
  read: (text: string) => Required<Settings>[Group][Field],
): Switch["apply"] {
  return (settings, text) => {
    settings[group] = { ...settings[group], [field]: read(text) };
  };
}

/** A switch that tunes something dashcached does not have. */
export function ignores(name: string): Switch["apply"] {
  return (settings, text) => {
    settings.ignored = { ...settings.ignored, [name]: text };
  };
}

/** What `later` says wins, and its lists replace those of `earlier`. */
export function mergeSettings(earlier: Settings, later: Settings): Settings {
  const merged = { ...earlier, ...later };
  if (earlier.tiering) merged.tiering = { ...earlier.tiering, ...later.tiering };
  if (earlier.tls) merged.tls = { ...earlier.tls, ...later.tls };
  if (earlier.ignored) merged.ignored = { ...earlier.ignored, ...later.ignored };
  if (earlier.strayWords) merged.strayWords = [...earlier.strayWords, ...(later.strayWords ?? [])];
  // A unix socket turns TCP off, so an earlier one would defeat a later address.
  if ((later.listen ?? later.port) && !later.socketPath) delete merged.socketPath;
  return merged;
}

/** `typed` is the switch with its value, for the error to quote. */
export function applySwitch(target: Switch, settings: Settings, text: string, typed: string): void {
  try {
    target.apply(settings, text);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new OperatorError(`Cannot use ${typed}: ${error.message}`, error.exitCode);
  }
}
