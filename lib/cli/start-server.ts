import { createRequire } from "node:module";
import type { Attendants } from "../server/cluster";
import type { Config } from "../server/config";
import { type RunningServer, type ServerOptions, runServer } from "../server/server";

const load = createRequire(__filename);

const ATTENDANTS: Attendants = {
  loadAdmin() {
    const { Admin } = load("../admin/admin") as typeof import("../admin/admin");
    return (cluster) => new Admin(cluster);
  },
  loadMetrics() {
    const path = "../admin/metrics/metrics-server";
    return (load(path) as typeof import("../admin/metrics/metrics-server")).startMetrics;
  },
};

/** Starts a server with its admin commands and metrics. Resolves once clients are served. */
export function startServer(config: Config, options: ServerOptions): Promise<RunningServer> {
  return runServer(config, options, ATTENDANTS);
}
