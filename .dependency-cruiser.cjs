/** The rules for imports in lib/, which `npm run lint` checks. Imports of types count too. */

/** From the top down. A folder may import only from those after it. */
const LAYERS = [
  "cli",
  "admin",
  "server",
  "connection",
  "mesh",
  "protocol",
  "snapshot",
  "insight",
  "shard",
  "tiering",
  "flash",
  "table",
  "memory",
  "io",
  "base",
];

const importsPointDown = LAYERS.map((folder, depth) => ({
  name: `${folder}-imports-point-down`,
  comment: `Imports point one way: ${LAYERS.join(" -> ")}.`,
  from: { path: `^lib/${folder}/` },
  to: { path: ["^lib/index\\.ts$", ...LAYERS.slice(0, depth).map((above) => `^lib/${above}/`)] },
}));

const rules = [
  ...importsPointDown,
  {
    name: "no-circles",
    comment: "Give the lower file an interface for what it needs, rather than its owner.",
    from: {},
    to: { circular: true },
  },
  {
    name: "every-folder-is-a-layer",
    comment: "Add the folder to LAYERS, and to docs/architecture.md.",
    from: {},
    to: { path: "^lib/[^/]+/", pathNot: `^lib/(${LAYERS.join("|")})/` },
  },
  {
    name: "flash-knows-no-items",
    comment: "The log has keys and values. What they mean for an item belongs in lib/tiering.",
    from: { path: "^lib/flash/" },
    to: { path: "^lib/table/", pathNot: "^lib/table/(key|extent-unit)\\.ts$" },
  },
  {
    name: "commands-use-their-store",
    comment: "A command changes an item only through CommandStore, so that a snapshot hears of it.",
    from: { path: "^lib/shard/commands/" },
    to: { path: ["^lib/shard/store\\.ts$", "^lib/table/records\\.ts$", "^lib/tiering/"] },
  },
];

module.exports = {
  forbidden: rules.map((rule) => ({ ...rule, severity: "error" })),
  options: { includeOnly: "^lib/", tsPreCompilationDeps: true },
};
