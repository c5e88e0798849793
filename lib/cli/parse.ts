/** From words to Settings. Commander splits the words; the switches read the values. */

import { Command, CommanderError, Option } from "commander";
import { OperatorError } from "../io/operator-error";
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
};

/** A Command that applies each flag to `settings` as it meets it, and never prints or exits. */
export function createCommand(settings: Settings): Command {
  const command = new Command("dashcached")
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError: () => undefined });
  for (const [heading, flags] of Object.entries(FLAG_GROUPS)) {
    for (const flag of flags) {
      const option = new Option(flag.usage, flag.help).helpGroup(heading).hideHelp(!flag.help);
      command.addOption(option).on(`option:${option.name()}`, (text?: string | null) => {
        const typed = `${option.short ?? option.long} ${text ?? ""}`.trim();
        applySwitch(flag, settings, text ?? "", typed);
      });
    }
  }
  return command;
}

/** Adds what `words` say to `settings`. */
export function applyWords(settings: Settings, words: readonly string[]): void {
  const command = createCommand(settings);
  try {
    const { operands, unknown } = command.parseOptions(words.map(withHyphens));
    if (unknown.length > 0) throw unknownFlag(unknown[0], command);
    if (operands.length > 0) throw strayWord(operands[0]);
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    // The only fault that Commander finds by itself here is a flag with no value after it.
    const usage = /'(.*)'/.exec(error.message)?.[1];
    throw new OperatorError(`${words.at(-1)} needs a value. Write it as ${usage}.`);
  }
}

/** Dragonfly spells its flags with underscores. */
function withHyphens(word: string): string {
  return word.replace(/^--[\w-]+/, (name) => name.replaceAll("_", "-"));
}

function unknownFlag(word: string, command: Command): OperatorError {
  const [flag] = word.split("=");
  const name = flag.replace(/^-+/, "");
  const longNames = command.options.flatMap((option) => option.long?.slice(2) ?? []);
  const extendedName = name.replaceAll("-", "_");
  const meant = EXTENDED_NAMES.includes(extendedName)
    ? `-o ${extendedName}`
    : suggest(name, longNames)?.replace(/^/, "--");
  let cure = meant ? `Did you mean ${meant}?` : "dashcached --help lists the flags.";
  if (meant === flag) cure = "It takes no value.";
  return new OperatorError(`Unknown flag ${meant === flag ? word : flag}. ${cure}`);
}

function strayWord(word: string): OperatorError {
  const meant = suggest(word, Object.keys(SUBCOMMANDS));
  const cure = meant
    ? `Did you mean dashcached ${meant}?`
    : "Put a flag before it, or quotes around a value that has spaces.";
  return new OperatorError(`Unexpected word "${word}". ${cure}`);
}
