import { statSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { join } from "node:path";
import { Op, packet, Status } from "../support/binary.mjs";
import { Dataset } from "../support/dataset.mjs";
import { scenario } from "../support/scenario.mjs";
import { scratch } from "../support/server.mjs";

const items = new Dataset("item", 30, [10, 4000, 400_000]);

/** What comes back before the server closes, when the client has said all it has to say. */
async function answerTo(server, port, input) {
  const client = await server.connect({ port });
  client.socket.end(input);
  return client.rest();
}

const speaksText = async (server, port) => (await answerTo(server, port, "mn\r\n")) === "MN\r\n";
const speaksBinary = async (server, port) =>
  (await answerTo(server, port, packet(Op.noop))).startsWith("\x81\x0a");

scenario("a unix socket", async (t, start) => {
  const socket = join(scratch(t), "socket");
  const first = await start({ socket });
  t.equal(statSync(socket).mode & 0o777, 0o700, "is private by default");
  await first.stop("SIGKILL");

  const server = await start({ socket, threads: 2, flash: "64m", args: ["-a", "770"] });
  t.equal(statSync(socket).mode & 0o777, 0o770, "replaces a leftover, with the mode of -a");
  await items.store(await server.connect());
  t.equal(await items.misses(await server.connect()), 0);
  t.equal((await (await server.connect()).binary(Op.noop)).status, Status.ok);
});

scenario("IPv4 and IPv6 listeners serve one cache", async (t, start) => {
  if (!networkInterfaces().lo?.some(({ address }) => address === "::1")) {
    return t.pass("needs IPv6", { skip: "the loopback interface has no IPv6 address" });
  }
  const server = await start({ host: "127.0.0.1,::1" });
  await items.store(await server.connect());
  t.equal(await items.misses(await server.connect({ host: "::1", port: server.ports[1] })), 0);
});

scenario("-B and proto[] choose what a listener speaks", async (t, start) => {
  for (const [choice, other] of [
    ["ascii", "binary"],
    ["binary", "ascii"],
  ]) {
    const host = `127.0.0.1,proto[${other}]:127.0.0.1,proto[negotiating]:127.0.0.1`;
    const server = await start({ host, args: ["-B", choice] });
    const spoken = [];
    for (const port of server.ports) {
      const [ascii, binary] = [await speaksText(server, port), await speaksBinary(server, port)];
      spoken.push(ascii && binary ? "both" : (ascii && "ascii") || (binary && "binary"));
    }
    t.strictSame(spoken, [choice, other, "both"]);
  }
});
