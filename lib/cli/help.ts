import { readFileSync } from "node:fs";
import { join } from "node:path";
import { EXTENDED_OPTIONS } from "./extended";
import { createCommand, SUBCOMMANDS } from "./parse";
import type { Settings } from "./settings";

const PACKAGE_ROOT = join(__dirname, "..", "..");
const MAX_COLUMNS = 100;

const ENDING = `
Sizes are written as 512m, 20G or 1.5GiB, in powers of 1024. In long flags, _ and - are alike.
Memcached's slab, LRU and Extstore tuning flags are accepted, and ignored with a notice.

Examples:
  A 1 GiB cache in RAM, for this machine only
    dashcached -m 1g
  4 GiB of RAM in front of 500 GiB of flash, for a private network
    dashcached -m 4g -o ext_path=/mnt/ssd/cache:500g -l 10.0.0.5
  Keep the cache across restarts, and serve metrics
    dashcached -m 4g --tiered_prefix /mnt/ssd/cache -e /mnt/ssd/state --metrics-port 9150
  Take the place of Debian's memcached
    dashcached --config /etc/memcached.conf
`;

export function print(action: NonNullable<Settings["action"]>): void {
  const text = { help: helpText, version: versionText, license: () => readPackageFile("LICENSE") };
  // A reader such as `head` may leave before the end.
  process.stdout.on("error", () => undefined).write(text[action]());
}

/** Scripts and client libraries read the second word to learn what the server can do. */
function versionText(): string {
  const { version } = JSON.parse(readPackageFile("package.json")) as { version: string };
  return `memcached 1.6.45 (dashcached ${version})\n`;
}

function helpText(): string {
  const helpWidth = Math.min(process.stdout.columns || MAX_COLUMNS, MAX_COLUMNS);
  const command = createCommand({})
    .usage("[flags]")
    .description("A Memcached-protocol cache whose values spill to SSD.")
    .configureHelp({ helpWidth, minWidthToWrap: 30 });
  const helper = command.createHelp();
  const termWidth = helper.padWidth(command, helper);
  const section = (heading: string, items: { usage: string; help?: string }[]) => {
    const lines = items.flatMap(({ usage, help }) =>
      help ? helper.formatItem(usage, termWidth, help, helper) : [],
    );
    return `\n${heading}\n${lines.join("\n")}\n`;
  };
  return [
    versionText(),
    command.helpInformation(),
    section("Options of -o:", EXTENDED_OPTIONS),
    section("Commands:", Object.values(SUBCOMMANDS)),
    ENDING,
  ].join("");
}

function readPackageFile(name: string): string {
  return readFileSync(join(PACKAGE_ROOT, name), "utf8");
}
