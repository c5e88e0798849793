/** Real clients of other languages store items, and then use them when they are on flash only. */
import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { scenario } from "../support/scenario.mjs";
import { needs } from "../support/server.mjs";

/** Debian's packages are for this one, which need not be the first on the path. */
const PYTHON = "/usr/bin/python3";

const program = (name) => fileURLToPath(new URL(`programs/${name}`, import.meta.url));

const python = (variant, modules) => ({
  probe: [PYTHON, "-c", `import ${modules}`],
  command: [PYTHON, program("with_python.py"), variant],
});
const php = (variant) => ({
  probe: ["php", "--ri", "memcached"],
  command: ["php", program("with_php.php"), variant],
});

const CLIENTS = {
  pymemcache: python("pymemcache", "pymemcache"),
  "pylibmc, text": python("pylibmc-text", "pylibmc"),
  "pylibmc, binary": python("pylibmc-binary", "pylibmc"),
  "Django on pymemcache": python("django-pymemcache", "django, pymemcache"),
  "Django on pylibmc": python("django-pylibmc", "django, pylibmc"),
  "php-memcached, text": php("text"),
  "php-memcached, binary": php("binary"),
  "php-memcached's session handler": php("session"),
  Dalli: { probe: ["ruby", "-e", "require 'dalli'"], command: ["ruby", program("with_dalli.rb")] },
};

for (const [name, { probe, command }] of Object.entries(CLIENTS)) {
  scenario(
    name,
    async (t, start) => {
      if (!needs(t, probe, name)) return;
      const server = await start({ threads: 2, flash: "64m", flashOnly: true });
      for (const phase of ["store", "check"]) {
        const args = [...command.slice(1), phase, server.address];
        const run = spawnSync(command[0], args, { encoding: "utf8", timeout: 60_000 });
        t.equal(run.stdout, "done\n", phase, { stderr: run.stderr });
        await server.settled();
      }
      t.ok((await server.stats()).tiered_disk_reads > 0, "the values came from flash");
    },
    ["auto"],
  );
}
