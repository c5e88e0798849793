import { constants } from "node:os";
import t from "tap";
import { Acceptor } from "../../dist/connection/acceptor.js";
import { Headcount } from "../../dist/connection/headcount.js";

const REJECTION = "ERROR Too many open connections\r\n";
const { EAGAIN, EMFILE, ENETDOWN, ENOSPC } = constants.errno;

/** Some workers' acceptors on one fake listener. The first worker hears of every client. */
function accepting(maxConnections, { maxConnectionsFast = true, threads = 1 } = {}) {
  const headcount = new Headcount(Headcount.createShared(threads), {
    maxConnections,
    maxConnectionsFast,
  });
  const [backlog, served, refused, lines] = [[], [], [], []];
  const clock = { nowMs: 1000 };
  let onWaiting;
  let lastFd = 0;
  const network = {
    awaitClient: (_, callback) => (onWaiting = callback),
    stopAwaitingClients: () => (onWaiting = undefined),
    accept: () => backlog.shift() ?? -EAGAIN,
    turnAway: (fd, text) => refused.push([fd, text]),
  };
  const acceptor = new Acceptor(0, [3], headcount, {
    clock,
    network,
    assign: (worker, fd) => served.push({ worker, fd }),
    log: (line) => lines.push(line),
  });
  acceptor.start();
  const turn = (afterMs = 0) => {
    clock.nowMs += afterMs;
    if (backlog.length > 0 && onWaiting) {
      onWaiting();
      onWaiting = undefined;
    }
    return acceptor.work();
  };
  const connect = (count = 1) => {
    for (let left = count; left > 0; left--) backlog.push(++lastFd);
    return turn();
  };
  const leave = (worker = 0) => headcount.leave(worker, clock.nowMs);
  const failToWait = (errno) => onWaiting(errno);
  return { failToWait, acceptor, headcount, backlog, served, refused, lines, turn, connect, leave };
}

t.test("clients go to the worker that has the fewest", async (t) => {
  const { served, connect, leave } = accepting(100, { threads: 3 });
  connect(6);
  leave(2);
  leave(2);
  connect(3);
  t.same(
    served.map(({ worker }) => worker),
    [0, 1, 2, 0, 1, 2, 2, 2, 0],
  );
});

t.test("a flood is taken in slices, and an empty listener is left to be watched", async (t) => {
  const { served, connect, turn } = accepting(1000);
  t.equal(connect(100), 0);
  t.equal(served.length, 64);
  t.equal(turn(), Infinity);
  t.equal(served.length, 100);
});

t.test("clients past the limit are told so, and few are kept waiting for that", async (t) => {
  const { headcount, refused, connect, turn } = accepting(2);
  const waitMs = connect(22);
  t.equal(refused.length, 12);
  t.equal(turn(waitMs), Infinity);
  t.same(new Set(refused.map(([, text]) => text)), new Set([REJECTION]));
  t.match(headcount, { current: 2, total: 2, rejected: 20, accepting: true });
});

t.test(
  "a client that reconnects at the limit is served, though its hang-up is seen late",
  async (t) => {
    const { served, refused, connect, turn, leave } = accepting(1);
    connect();
    const waitMs = connect(2);
    leave();
    turn(waitMs);
    t.same(
      served.map(({ fd }) => fd),
      [1, 2],
    );
    t.same(refused, [[3, REJECTION]], "one place is for one client");
  },
);

t.test("without maxconns_fast, clients past the limit wait their turn", async (t) => {
  const { headcount, backlog, connect, turn, leave } = accepting(1, { maxConnectionsFast: false });
  t.ok(connect(2) > 0, "it does not spin");
  t.match(headcount, { accepting: false, listenDisabledCount: 1 });
  turn(5000);
  t.equal(backlog.length, 1);
  leave();
  turn();
  t.match(headcount, { total: 2, rejected: 0, listenDisabledCount: 2, listenDisabledUs: 5e6 });
});

t.test("out of descriptors, it pauses between tries and says so once", async (t) => {
  const { headcount, backlog, served, lines, connect, turn } = accepting(10);
  backlog.push(-EMFILE, -EMFILE, -EMFILE);
  let waitMs = connect();
  let turns = 0;
  for (; served.length === 0; turns++) waitMs = turn(waitMs);
  t.equal(turns, 15);
  t.match(headcount, { accepting: true, listenDisabledCount: 3 });
  t.equal(lines.length, 1);
  t.match(lines[0], /EMFILE.*ulimit -n/);
});

t.test("a client that died in the queue causes no pause, but a failure to wait does", async (t) => {
  const { headcount, backlog, lines, connect, turn, failToWait } = accepting(10);
  backlog.push(-ENETDOWN);
  connect();
  t.match(headcount, { total: 1, listenDisabledCount: 0 });
  failToWait(-ENOSPC);
  t.ok(turn() > 0);
  t.match(lines, [/ENOSPC/]);
});

t.test("a stop closes those that were waiting for a place", async (t) => {
  const { acceptor, refused, connect } = accepting(1);
  connect(2);
  acceptor.stop();
  t.same(refused, [[2, ""]]);
  t.equal(connect(), Infinity);
});
