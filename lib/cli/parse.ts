/** From words to Settings. Commander splits the words; the switches read the values. */

import { Command, CommanderError, Option } from "commander";
import { OperatorError } from "../base/operator-error";
import { EXTENDED_NAMES } from "./extended";
import { FLAG_GROUPS } from "./flags";
import { applySwitch, type Settings } from "./settings";
import { suggest } from "./suggest";

export const SUBCOMMANDS = {
  top: { usage: "top [address]", help: "show a running server's activity, live" },
  inspect: {
    usage: "inspect <file>",
    help: "verify a snapshot or a saved index, and summarise it",
  },
  import: { usage: "import <from> <to>", help: "copy one running server's items into another" },
};

class MissingValue extends OperatorError {}

/** A Command that applies each flag to `settings` as it meets it, and never prints or exits. */
export function createCommand(settings: Settings): Command {
  const command = new Command("dashcached")
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
  for (const [heading, flags] of Object.entries(FLAG_GROUPS)) {
    for (const flag of flags) {
      const option = new Option(flag.usage, flag.help).helpGroup(heading).hideHelp(!flag.help);
      command.addOption(option).on(`option:${option.name()}`, (value?: string | null) => {
        // A chart renders "-e /data/state" as one word, whose value begins with the blank.
        const text = value?.trim() ?? "";
        applySwitch(flag, settings, text, `${option.short ?? option.long} ${text}`.trim());
      });
    }
  }
  return command;
}

/** Adds what `words` say to `settings`. */
export function applyWords(settings: Settings, words: readonly string[]): void {
  const command = createCommand(settings);
  const longFlags = new Map(
    command.options.flatMap(({ long }) => (long ? [[spellingOf(long), long] as const] : [])),
  );
  const respelt = words.map((word) =>
    word.trim().replace(/^(--[\w-]+)(\s+)?/, (typed, flag: string, blanks?: string) => {
      const known = longFlags.get(spellingOf(flag));
      return known === undefined ? typed : `${known}${blanks ? "=" : ""}`;
    }),
  );
  try {
    const { operands, unknown } = command.parseOptions(respelt);
    if (unknown.length > 0) throw unknownFlag(unknown[0], longFlags);
    if (operands.length > 0) settings.strayWords = [...(settings.strayWords ?? []), ...operands];
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    // The only fault that Commander finds by itself here is a last flag with no value after it.
    const value = /<.*>/.exec(error.message)?.[0];
    throw new MissingValue(`${respelt.at(-1)} needs a value. Write ${respelt.at(-1)} ${value}.`);
  }
  if (!settings.asMemcached) refuseLapses(settings);
}

/** True if the last word is a flag whose value has yet to come. */
export function endsInBareFlag(words: readonly string[]): boolean {
  try {
    applyWords({}, words);
    return false;
  } catch (error) {
    return error instanceof MissingValue;
  }
}

/** What Memcached would start with, and is more likely a mistake on a command line meant for us. */
function refuseLapses({ strayWords, udpPort }: Settings): void {
  if (strayWords) throw strayWord(strayWords[0]);
  if (udpPort) {
    throw new OperatorError(
      `Cannot use -U ${udpPort}: dashcached does not serve UDP. Use TCP, and -U 0.`,
    );
  }
}

/** Memcached joins words with hyphens and Dragonfly with underscores, and either will do. */
function spellingOf(flag: string): string {
  return flag.replace(/^-+/, "").replaceAll("-", "_");
}

function unknownFlag(word: string, longFlags: Map<string, string>): OperatorError {
  const [flag] = word.split("=");
  const name = spellingOf(flag);
  if (longFlags.get(name) === flag)
    return new OperatorError(`${flag} takes no value. Drop it from ${word}.`);
  let meant = longFlags.get(suggest(name, [...longFlags.keys()]) ?? "");
  if (/\w-/.test(flag)) meant = meant?.replaceAll("_", "-");
  if (EXTENDED_NAMES.includes(name) && !longFlags.has(name)) meant = `-o ${name}`;
  const cure = meant ? `Did you mean ${meant}?` : "dashcached --help lists the flags.";
  return new OperatorError(`Unknown flag ${flag}. ${cure}`);
}

function strayWord(word: string): OperatorError {
  const meant = suggest(word, Object.keys(SUBCOMMANDS));
  const cure = meant
    ? `Did you mean dashcached ${meant}? A command comes first, and takes none of these flags.`
    : "Put a flag before it, or quotes around a value that has spaces.";
  return new OperatorError(`Unexpected word "${word}". ${cure}`);
}
