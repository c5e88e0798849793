import { readFileSync } from "node:fs";
import t from "tap";
import { EXTENDED_NAMES } from "../../dist/cli/extended.js";
import { createCommand } from "../../dist/cli/parse.js";

const page = readFileSync(new URL("../../docs/flags.md", import.meta.url), "utf8");
const documented = new Set(page.match(/[\w-]+/g));
const flags = createCommand({})
  .options.flatMap(({ short, long }) => [short, long?.replace(/^--no(?=tiered)/, "--")])
  .filter(Boolean);

t.ok(flags.length > 0);
t.strictSame(
  [...flags, ...EXTENDED_NAMES].filter((name) => !documented.has(name)),
  [],
  "docs/flags.md has every flag and option",
);
