import { closeSync } from "node:fs";
import { constants } from "node:os";
import t from "tap";
import { Acceptor } from "../../../dist/server/listening/acceptor.js";
import { openListeners } from "../../../dist/server/listening/listeners.js";
import { posix } from "../../../dist/io/posix.js";
import { Client, until } from "../../support/server.mjs";

const REJECTION = "ERROR Too many open connections\r\n";

/** The test plays the workers: it holds what is served, and says when that is closed. */
async function accepting(t, maxConnections, maxConnectionsFast = true) {
  const wanted = { kind: "tcp", host: "127.0.0.1", port: 0 };
  const [listener] = await openListeners({ listeners: [wanted], backlog: 16 });
  const [served, lines, clients] = [[], [], []];
  const acceptor = new Acceptor(
    { maxConnections, maxConnectionsFast },
    { serve: (connection) => served.push(connection), log: (line) => lines.push(line) },
  );
  acceptor.start([listener]);
  t.teardown(() => {
    acceptor.stop();
    listener.close();
    for (const client of clients) client.close();
    for (const { fd } of served) closeSync(fd);
  });
  async function connect() {
    clients.push(await Client.connect({ host: "127.0.0.1", port: listener.port }));
    return clients.at(-1);
  }
  const untilServed = (total) => until(() => acceptor.counts.total === total);
  return { acceptor, counts: acceptor.counts, served, lines, connect, untilServed };
}

/** Resolves once the acceptor has next taken a connection from the kernel. */
function nextAccept() {
  const { accept } = posix;
  return new Promise((resolve) => {
    posix.accept = (...args) => {
      posix.accept = accept;
      resolve();
      return accept(...args);
    };
  });
}

t.test("clients past the limit are told so, also if they have spoken", async (t) => {
  const { counts, served, connect } = await accepting(t, 2);
  await connect();
  await connect();
  const extra = await connect();
  extra.send("version\r\n");
  t.equal(await extra.readThrough("\r\n").then(String), REJECTION);
  t.match(counts, { current: 2, total: 2, rejected: 1, accepting: true });
  t.match(served[0], { listener: 0, address: /^tcp:127\.0\.0\.1:\d+$/ });
});

for (const workerHasClosed of [false, true]) {
  const when = workerHasClosed ? "its descriptor is reused" : "its worker has noticed nothing";
  t.test(`a client that reconnects at the limit is served, though ${when}`, async (t) => {
    const { acceptor, counts, served, connect, untilServed } = await accepting(t, 1);
    const first = await connect();
    await untilServed(1);
    const old = served.pop();
    first.close();
    const accepted = nextAccept();
    const connected = connect();
    if (workerHasClosed) process.nextTick(() => closeSync(old.fd));
    await Promise.all([accepted, connected]);
    t.match(counts, { total: 1, rejected: 0 });

    t.equal(String(await (await connect()).rest()), REJECTION, "one place is for one client");
    if (!workerHasClosed) closeSync(old.fd);
    acceptor.onClosed(old);
    t.match(counts, { current: 1, total: 2, rejected: 1 });
  });
}

t.test("nobody waits for ever on a place that is not given up", async (t) => {
  const { connect, untilServed } = await accepting(t, 1);
  const first = await connect();
  await untilServed(1);
  first.close();
  t.equal(String(await (await connect()).rest()), REJECTION);
});

t.test("what the workers left open is closed, but not a descriptor that was reused", async (t) => {
  const { acceptor, served, connect, untilServed } = await accepting(t, 2);
  const [abandoned] = [await connect(), await connect()];
  await untilServed(2);
  const [, { fd }] = served.splice(0);
  closeSync(fd);
  const others = [];
  while (!others.includes(fd)) others.push(posix.listenTcp("127.0.0.1", 0, 1));
  acceptor.closeAbandoned();
  t.equal(String(await abandoned.rest()), "");
  t.doesNotThrow(() => others.forEach((other) => closeSync(other)));
});

t.test("without maxconns_fast, clients past the limit wait their turn", async (t) => {
  const { acceptor, counts, served, connect, untilServed } = await accepting(t, 1, false);
  await connect();
  await connect();
  await untilServed(1);
  t.match(counts, { accepting: false, listenDisabledCount: 1 });
  const old = served.pop();
  closeSync(old.fd);
  acceptor.onClosed(old);
  await untilServed(2);
  t.match(counts, { current: 1, rejected: 0, listenDisabledCount: 2 });
  t.ok(counts.listenDisabledUs > 0);
});

t.test("out of descriptors, it pauses between tries and says so once", async (t) => {
  const { counts, lines, connect, untilServed } = await accepting(t, 10);
  const { accept } = posix;
  let failures = 0;
  posix.accept = (...args) => (failures++ < 3 ? -constants.errno.EMFILE : accept(...args));
  t.teardown(() => (posix.accept = accept));
  await connect();
  await untilServed(1);
  t.match(counts, { accepting: true, listenDisabledCount: 3 });
  t.equal(lines.length, 1);
  t.match(lines[0], /EMFILE.*ulimit -n/);
});
