/**
 * Binary requests and their replies. See ../commands.spec.mjs for what each script is given.
 * A reply is written as a line: opcode, status, extras in hex, key, value.
 */
import { deltaExtras, Op, packet, Status, storeExtras, u32, u64 } from "../../support/binary.mjs";

const nameIn = (names, code) => Object.keys(names).find((name) => names[name] === code) ?? code;
const line = (op, status, extras, key, value) => `${op} ${status} [${extras}] [${key}] ${value}\n`;

const END_OPAQUE = 0xfeedface;

/** Sends the requests and a noop, and gives the replies before the noop's. */
export async function exchange(client, requests) {
  client.send(requests, packet(Op.noop, { opaque: END_OPAQUE }));
  let replies = "";
  for (let reply; (reply = await client.binaryReply()).opaque !== END_OPAQUE;) {
    const [op, status] = [nameIn(Op, reply.op), nameIn(Status, reply.status)];
    const { extras, key, value } = reply;
    replies += line(op, status, extras.toString("hex"), key, value.toString("latin1"));
  }
  return replies;
}

const ERROR_TEXT = {
  notFound: "Not found",
  exists: "Data exists for key.",
  notStored: "Not stored.",
  nonNumeric: "Non-numeric server-side value for incr or decr",
  unknownCommand: "Unknown command",
};

const request = (op, fields) => packet(Op[op] ?? op, fields).toString("latin1");
const silent = (op, fields) => [request(op, fields), ""];
const succeeds = (op, fields, value = "") => [request(op, fields), line(op, "ok", "", "", value)];
const counts = (op, fields, number) => succeeds(op, fields, u64(number).toString("latin1"));
const fails = (op, fields, status) => [
  request(op, fields),
  line(op, status, "", "", ERROR_TEXT[status]),
];
const hits = (op, fields, flags, value) => [
  request(op, fields),
  line(op, "ok", u32(flags).toString("hex"), op.includes("k") ? fields.key : "", value),
];
const holds = (key, flags, value) => hits("get", { key }, flags, value);
const lacks = (key) => fails("get", { key }, "notFound");
const extras = storeExtras(9);

export const shared = {
  "the four gets": ({ k, m, v }) => [
    ...["get", "getk", "getq", "getkq"].map((op) => hits(op, { key: k }, 7, v)),
    lacks(m),
    [request("getk", { key: m }), line("getk", "notFound", "", m, "")],
    silent("getq", { key: m }),
    silent("getkq", { key: m }),
  ],
  "set, add and replace": ({ k, m, v, w }) => [
    fails("add", { key: k, extras, value: w }, "exists"),
    fails("replace", { key: m, extras, value: w }, "notFound"),
    succeeds("add", { key: m, extras, value: v }),
    succeeds("replace", { key: m, extras, value: w }),
    succeeds("set", { key: k, extras, value: w }),
    holds(k, 9, w),
    holds(m, 9, w),
  ],
  "quiet writes report only failures": ({ k, m, w }) => [
    silent("setq", { key: k, extras, value: w }),
    fails("addq", { key: k, extras, value: w }, "exists"),
    silent("appendq", { key: k, value: ">" }),
    silent("prependq", { key: k, value: "<" }),
    holds(k, 9, `<${w}>`),
    silent("deleteq", { key: k }),
    fails("deleteq", { key: m }, "notFound"),
    lacks(k),
  ],
  "a CAS token is checked": ({ k, m, w, cas }) => [
    fails("set", { key: k, extras, value: w, cas: cas + 1n }, "exists"),
    fails("set", { key: m, extras, value: w, cas }, "notFound"),
    fails("delete", { key: k, cas: cas + 1n }, "exists"),
    succeeds("set", { key: k, extras, value: w, cas }),
    fails("delete", { key: k, cas }, "exists"),
    holds(k, 9, w),
  ],
  "append and prepend": ({ k, m, v, w }) => [
    succeeds("append", { key: k, value: w }),
    succeeds("prepend", { key: k, value: "start-" }),
    fails("append", { key: m, value: w }, "notStored"),
    holds(k, 7, `start-${v}${w}`),
  ],
  "incr and decr": ({ k, m, n }) => [
    counts("incr", { key: n, extras: deltaExtras(2n ** 63n) }, 2n ** 63n + 10n),
    silent("decrq", { key: n, extras: deltaExtras(2n ** 63n) }),
    counts("decr", { key: n, extras: deltaExtras(11) }, 0),
    fails("incr", { key: k, extras: deltaExtras(1) }, "nonNumeric"),
    fails("incr", { key: m, extras: deltaExtras(1, 5, 0xffffffff) }, "notFound"),
    counts("incr", { key: m, extras: deltaExtras(1, 5) }, 5),
  ],
  "touch and gat": ({ k, m, v }) => [
    hits("touch", { key: k, extras: u32(100) }, 7, ""),
    fails("touch", { key: m, extras: u32(100) }, "notFound"),
    silent("gatq", { key: m, extras: u32(100) }),
    hits("gatk", { key: k, extras: u32(100) }, 7, v),
    hits("gat", { key: k, extras: u32(2592001) }, 7, v),
    lacks(k),
  ],
  "a key may hold any byte": ({ m, w }) => [
    succeeds("set", { key: `${m} \r\n\0`, extras, value: w }),
    hits("getk", { key: `${m} \r\n\0` }, 9, w),
  ],
};

/** Where memcached 1.6.18 differs: it swallows too much after an unknown opcode with a key. */
export const oursAlone = {
  "an unknown opcode's body is skipped": ({ k, v, w }) => [
    fails(0x7f, { key: k, value: w }, "unknownCommand"),
    holds(k, 7, v),
  ],
  version: () => [succeeds("version", {}, "1.6.45")],
};
