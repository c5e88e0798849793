/** From `-l`, `-p`, `-s` and the flags that restrict them, to the sockets to bind. */

import type { TlsMode } from "../io/interfaces";
import { ExitCode, OperatorError } from "../base/operator-error";
import type { ProtocolChoice } from "../protocol/codec";
import type { ListenerConfig } from "../server/config";
import type { ListenEntry } from "./listen-entry";
import type { Settings } from "./settings";
import { BadValue, readChoice, readPort } from "./values";

export const LOOPBACK = "127.0.0.1";
const DEFAULT_PORT = 11211;
const DEFAULT_SOCKET_MODE = 0o700;
const TLS_PREFIXES: Record<string, TlsMode> = { notls: "off", btls: "none", mtls: "required" };
const PREFIXED =
  /^(?:(notls|btls|mtls):)?(?:proto\[(\w*)\]:)?(?:(?:tag\[([^\]]*)\]|tag_([^:]*)_):)?(.*)$/s;
const ADDRESS_FORMS = [
  /^\[([\da-f:.]+(?:%[\w.-]+)?)\](?::(.*))?$/i,
  /^([\da-f]*:[\da-f]*:[\da-f:.]*(?:%[\w.-]+)?)$/i,
  /^(\*|[\w.-]+)(?::([^:]*))?$/,
];

export function readListenEntries(text: string): ListenEntry[] {
  const entries = text.split(/[,;]/).filter((entry) => entry.trim() !== "");
  if (entries.length === 0) throw new BadValue("the address is empty. Give a host or host:port.");
  return entries.map((entry) => readListenEntry(entry.trim()));
}

function readListenEntry(text: string): ListenEntry {
  const [, tls, protocol, tag, oldStyleTag, address = ""]: (string | undefined)[] =
    PREFIXED.exec(text) ?? [];
  const [, host, port]: (string | undefined)[] =
    ADDRESS_FORMS.map((form) => form.exec(address)).find(Boolean) ?? [];
  if (host === undefined) {
    throw new BadValue("that is not an address. Write host, host:port, [IPv6]:port or *.");
  }
  return {
    host,
    port: port === undefined ? undefined : readPort(port),
    protocol: protocol === undefined ? undefined : readListenerProtocol(protocol),
    tls: tls === undefined ? undefined : TLS_PREFIXES[tls],
    tag: tag ?? oldStyleTag,
  };
}

function readListenerProtocol(text: string): ProtocolChoice {
  if (text === "proxy") throw new BadValue(NO_PROXY);
  const choice = readChoice(text, ["ascii", "binary", "negotiating"]);
  return choice === "negotiating" ? "auto" : choice;
}

export const NO_PROXY =
  "dashcached has no built-in proxy. Put twemproxy, or Memcached's proxy, in front of it.";

export function planListeners(settings: Settings): ListenerConfig[] {
  const { socketPath, socketMode = DEFAULT_SOCKET_MODE, port = DEFAULT_PORT } = settings;
  if (socketPath !== undefined) {
    if (settings.tlsEnabled) throw conflict("-Z needs TCP, which -s turns off. Drop one of them.");
    const protocol = protocolFor(settings.protocol, settings);
    return [{ kind: "unix", path: socketPath, mode: socketMode, protocol, tls: "off" }];
  }
  const defaultHost = settings.asMemcached ? "*" : LOOPBACK;
  const entries = (settings.listen ?? [{ host: defaultHost }]).filter(
    (entry) => port !== 0 || entry.port !== undefined,
  );
  if (entries.length === 0) {
    throw conflict("-p 0 leaves nothing to listen on. Give a port, -p -1 for any, or -s PATH.");
  }
  return entries.map((entry) => ({
    kind: "tcp",
    host: entry.host,
    port: Math.max(0, entry.port ?? port),
    protocol: protocolFor(entry.protocol ?? settings.protocol, settings),
    tls: tlsFor(entry, settings),
  }));
}

/** Each kind of login exists in one protocol only, so a listener of another would get round it. */
function protocolFor(asked: ProtocolChoice | undefined, settings: Settings): ProtocolChoice {
  if (!settings.sasl && settings.authFile === undefined) return asked ?? "auto";
  const [flag, needed] = settings.sasl ? (["-S", "binary"] as const) : (["-Y", "ascii"] as const);
  if (asked === undefined || asked === needed) return needed;
  throw conflict(
    `${flag} guards only the ${needed} protocol, so a listener set to ${asked} would need no ` +
      `login. Drop -B or proto[...], or set it to ${needed}.`,
  );
}

function tlsFor(entry: ListenEntry, settings: Settings): TlsMode {
  if (settings.tlsEnabled) return entry.tls ?? "default";
  if (entry.tls === undefined) return "off";
  throw conflict("The notls:, btls: and mtls: prefixes of -l need TLS. Add -Z, or drop them.");
}

const conflict = (message: string) => new OperatorError(message, ExitCode.USAGE);
