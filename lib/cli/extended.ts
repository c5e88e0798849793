/** Memcached's `-o` options. */

import { OperatorError } from "../base/operator-error";
import type { FlashConfig, TlsConfig } from "../server/config";
import { MIN_FLASH_VALUE_BYTES } from "../tiering/tier-parts";
import { NO_PROXY } from "./listeners";
import { applySwitch, ignores, sets, setsIn, type Settings, type Switch } from "./settings";
import { suggest } from "./suggest";
import { BadValue, readChoice, readInteger, readPath, readSize } from "./values";

const EXT_PATH = /^(.+):(\d+[mgtp])(?::(\w+))?$/is;
const UINT32_MAX = 2 ** 32 - 1;
const BUCKETS = ["default", "compact", "lowttl", "chunked", "coldcompact", "old"];
const CLIENT_CERTIFICATE_BY_MODE = ["none", "optional", "required", "required"] as const;
const TLS_VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;

const IGNORED = `
  hashpower no_hashexpand hash_algorithm tail_repair_time slab_reassign no_slab_reassign
  slab_automove no_slab_automove slab_automove_ratio slab_automove_window slab_automove_freeratio
  slab_sizes slab_chunk_max no_chunked_items track_sizes
  lru_crawler no_lru_crawler lru_crawler_sleep lru_crawler_tocrawl lru_maintainer no_lru_maintainer
  hot_lru_pct warm_lru_pct hot_max_factor warm_max_factor temporary_ttl
  modern no_modern inline_ascii_resp no_inline_ascii_resp watcher_logbuf_size worker_logbuf_size
  read_buf_mem_limit resp_obj_mem_limit no_drop_privileges relaxed_privileges
  ssl_wbuf_size ssl_session_cache ssl_kernel_tls
  ext_page_size ext_wbuf_size ext_threads ext_io_depth ext_recache_rate
  ext_compact_under ext_drop_under ext_max_frag ext_drop_unread ext_max_sleep`;

const REFUSED = {
  drop_privileges: "there is no built-in system-call sandbox. Use the systemd unit in deploy/.",
  sock_cookie_id: "dashcached cannot mark its sockets. Match on its port or user instead.",
  proxy_config: NO_PROXY,
  proxy_arg: NO_PROXY,
  proxy_uring: NO_PROXY,
  proxy_memprofile: NO_PROXY,
};

export const EXTENDED_OPTIONS: Switch[] = [
  {
    usage: "ext_path=FILE:SIZE",
    help: "keep values in files named after FILE, SIZE in all (64m, 500g, 2t); repeat for each SSD",
    apply: addExtPath,
  },
  {
    usage: "ext_item_size=BYTES",
    help: "as --tiered_min_value_size",
    apply: setsIn("tiering", "minValueBytes", (text) =>
      Math.max(MIN_FLASH_VALUE_BYTES, readInteger(text, 0)),
    ),
  },
  {
    usage: "ext_item_age=SECONDS",
    help: "write a value once it has been idle this long, or its RAM is wanted",
    apply: setsIn("tiering", "itemAgeSeconds", (text) => readInteger(text, 0, UINT32_MAX)),
  },
  {
    usage: "ext_low_ttl=SECONDS",
    help: "values with less time to live share regions of flash (default: 600)",
    apply: setsIn("tiering", "lowTtlSeconds", (text) => readInteger(text, 0, UINT32_MAX)),
  },
  {
    usage: "idle_timeout=SECONDS",
    help: "close connections idle for this long (default: 0, never)",
    apply: sets("idleTimeoutSeconds", (text) => readInteger(text, 0)),
  },
  { usage: "maxconns_fast", apply: sets("maxConnectionsFast", () => true) },
  {
    usage: "no_maxconns_fast",
    help: "past -c, leave new clients waiting rather than reject them",
    apply: sets("maxConnectionsFast", () => false),
  },
  {
    usage: "ssl_chain_cert=FILE",
    help: "the server's certificate chain, in PEM",
    apply: setsIn("tls", "chainCertPath", readPath),
  },
  {
    usage: "ssl_key=FILE",
    help: "its private key (default: in the chain's file)",
    apply: setsIn("tls", "keyPath", readPath),
  },
  {
    usage: "ssl_ca_cert=FILE",
    help: "the authorities that sign clients' certificates",
    apply: setsIn("tls", "caCertPath", readPath),
  },
  {
    usage: "ssl_verify_mode=N",
    help: "client certificates: 0 none (default), 1 requested, 2 or 3 required",
    apply: setsIn(
      "tls",
      "clientCertificate",
      (text) => CLIENT_CERTIFICATE_BY_MODE[readInteger(text, 0, 3)],
    ),
  },
  {
    usage: "ssl_min_version=N",
    help: "0 to 3 for TLS 1.0 to 1.3 (default: 2)",
    apply: setsIn("tls", "minVersion", readTlsVersion),
  },
  {
    usage: "ssl_ciphers=LIST",
    help: "an OpenSSL cipher list",
    apply: setsIn("tls", "ciphers", (text) => text),
  },
  { usage: "ssl_keyformat=FORMAT", apply: requirePem },
  ...IGNORED.trim()
    .split(/\s+/)
    .map((name) => ({ usage: name, apply: ignores(name) })),
  ...Object.entries(REFUSED).map(([name, reason]) => ({
    usage: name,
    apply: () => {
      throw new BadValue(reason);
    },
  })),
];

const BY_NAME = new Map(EXTENDED_OPTIONS.map((option) => [option.usage.split("=")[0], option]));
export const EXTENDED_NAMES = [...BY_NAME.keys()];

/** Applies the comma-separated list that follows `-o`. */
export function applyExtended(settings: Settings, list: string): void {
  for (const typed of list.split(",").map((item) => item.trim())) {
    if (typed === "") continue;
    const [typedName, ...valueParts] = typed.split("=");
    const name = typedName.trim().replaceAll("-", "_");
    const text = valueParts.join("=").trim();
    const option = BY_NAME.get(name);
    if (!option) {
      const meant = suggest(name, EXTENDED_NAMES);
      const cure = meant ? `Did you mean ${meant}?` : "dashcached --help lists them.";
      throw new OperatorError(`Unknown -o option ${typedName}. ${cure}`);
    }
    if (option.usage.includes("=") && text === "") {
      throw new OperatorError(`-o ${name} needs a value. Write it as -o ${option.usage}.`);
    }
    applySwitch(option, settings, text, `-o ${typed}`);
  }
}

function addExtPath(settings: Settings, text: string): void {
  const [, path, size, bucket]: (string | undefined)[] = EXT_PATH.exec(text) ?? [];
  if (path === undefined || size === undefined) {
    throw new BadValue(
      "write FILE:SIZE, where SIZE is a whole number and one letter of m, g, t or p, " +
        "as in /mnt/ssd/cache:64g.",
    );
  }
  if (bucket !== undefined && readChoice(bucket, BUCKETS) !== "default") {
    ignores("ext_path bucket")(settings, bucket);
  }
  const device: FlashConfig["devices"][0] = { prefix: readPath(path), maxBytes: readSize(size) };
  settings.extPaths = [...(settings.extPaths ?? []), device];
}

function readTlsVersion(text: string): TlsConfig["minVersion"] {
  return TLS_VERSIONS[readInteger(text.replace(/^tlsv1\./i, ""), 0, 3)];
}

function requirePem(_settings: Settings, text: string): void {
  if (/^(1|pem)$/i.test(text)) return;
  throw new BadValue("only PEM keys (1) are read. Convert the key with openssl pkey.");
}
