import { Command } from "commander";
import type { Log } from "./log";
import { SUBCOMMANDS } from "./parse";

/** Runs `top` or `inspect`. Commander prints their help, and words their usage errors. */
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
  await program.parseAsync(words, { from: "user" });
}
