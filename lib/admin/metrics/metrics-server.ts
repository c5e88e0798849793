import { once } from "node:events";
import { type IncomingMessage, type ServerResponse, createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { bug } from "../../base/bug";
import { ExitCode, OperatorError } from "../../base/operator-error";
import { readFigures } from "../figures";
import type { Cluster, MetricsServer } from "../../server/cluster";
import { CommandCounts } from "./command-counts";
import { CONTENT_TYPE, expose } from "./exposition";
import { Health } from "./health";
import { memcachedMetrics } from "./memcached-metrics";
import { ownMetrics } from "./own-metrics";

const CONNECTIONS_MAX = 32;
/** A client that is silent for so long gives up its place among the connections. */
const SILENCE_MAX_MS = 10_000;

/** Serves `/metrics` and `/health` from the main thread, at `config.metrics`. */
export async function startMetrics(cluster: Cluster): Promise<MetricsServer> {
  const address = cluster.config.metrics ?? bug("metrics are off");
  const health = new Health(cluster);
  const commands = new CommandCounts();
  const server = createServer(
    (request, response) => void respond(cluster, health, commands, request, response),
  );
  server.maxConnections = CONNECTIONS_MAX;
  server.timeout = SILENCE_MAX_MS;
  server.listen(address.port, address.host === "*" ? undefined : address.host);
  await once(server, "listening").catch((cause: NodeJS.ErrnoException) => {
    throw listenError(address.host, address.port, cause);
  });
  server.on("error", (error) => cluster.log(`The metrics listener failed: ${error.message}`));
  return {
    port: (server.address() as AddressInfo).port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

async function respond(
  cluster: Cluster,
  health: Health,
  commands: CommandCounts,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const send = (status: number, body: string, type = "text/plain; charset=utf-8") => {
    response.writeHead(status, { "Content-Type": type, Allow: "GET, HEAD" }).end(body);
  };
  const [path] = (request.url ?? "").split("?");
  if (request.method !== "GET" && request.method !== "HEAD") {
    send(405, "Only GET and HEAD are served.\n");
  } else if (!cluster.isServing) {
    send(503, "starting: the cache is being loaded\n");
  } else if (path === "/metrics") {
    const { isServing } = await health.check();
    const figures = readFigures(cluster);
    const metrics = [
      ...memcachedMetrics(cluster, figures, isServing, commands),
      ...ownMetrics(cluster, figures),
    ];
    send(200, expose(metrics), CONTENT_TYPE);
  } else if (path === "/health" || path === "/healthz") {
    const { isServing, text } = await health.check();
    send(isServing ? 200 : 503, `${text}\n`);
  } else {
    send(404, "Not found. Try /metrics or /health.\n");
  }
}

function listenError(host: string, port: number, cause: NodeJS.ErrnoException): OperatorError {
  const problems: Record<string, string> = {
    EADDRINUSE: "the port is in use. Choose another --metrics-port",
    EACCES: "the port needs privileges. Choose a --metrics-port from 1024 up",
  };
  const problem =
    problems[cause.code ?? ""] ?? `${cause.code ?? cause.message}. Name an address of this machine`;
  return new OperatorError(
    `Cannot serve metrics on ${host}:${port}: ${problem}.`,
    ExitCode.OS_ERROR,
  );
}
