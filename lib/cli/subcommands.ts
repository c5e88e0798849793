import { Command } from "commander";
import { type ImportOptions, addImportOptions } from "./import/options";
import type { Log } from "./log";
import { SUBCOMMANDS } from "./parse";

/** Runs `top`, `inspect` or `import`. Commander prints their help, and words their usage errors. */
export async function runSubcommand(words: string[], log: Log): Promise<void> {
  // These are no servers, so they end with their terminal.
  process.removeAllListeners("SIGHUP");
  const program = new Command("dashcached");
  program
    .command(SUBCOMMANDS.top.usage)
    .description(`${SUBCOMMANDS.top.help}; the address is host:port or a socket's path`)
    .action(async (address: string | undefined) => {
      const { runTop } = await import("./top/top.js");
      await runTop(address);
    });
  program
    .command(SUBCOMMANDS.inspect.usage)
    .description(SUBCOMMANDS.inspect.help)
    .action(async (path: string) => {
      const { inspect } = await import("./inspect.js");
      console.log(inspect(path, log.write).join("\n"));
    });
  addImportOptions(program.command(SUBCOMMANDS.import.usage))
    .description(`${SUBCOMMANDS.import.help}; each is host:port or a socket's path`)
    .action(async (from: string, to: string, options: ImportOptions) => {
      const { runImport } = await import("./import/import.js");
      await runImport(from, to, options, log.write);
    });
  await program.parseAsync(words, { from: "user" });
}
