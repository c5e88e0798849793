import { randomBytes } from "node:crypto";
import { connect } from "node:tls";
import t from "tap";
import { mapBlock } from "../../dist/io/block.js";
import { createTlsContexts } from "../../dist/io/tls/context.js";
import { needs } from "../support/needs.mjs";
import { until } from "../support/until.mjs";
import { issue } from "./certificates.mjs";
import { Rig, blockOf, readToEnd, usableKinds } from "./rig.mjs";

if (needs(t, "openssl")) {
  const folder = t.testdir();
  const ca = issue(folder, "authority").cert;
  const server = issue(folder, "localhost", "authority");
  const member = issue(folder, "member", "authority");
  const stranger = issue(folder, "stranger");
  const material = { ...server, ca, minVersion: "TLSv1.2", clientCertificate: "none" };

  const connectSecurely = async (rig, mode, options = {}) => {
    const { client, end } = await rig.connect(mode);
    const secure = connect({ socket: client, ca, servername: "localhost", ...options });
    return { secure: secure.on("error", () => {}), end };
  };

  /** Says whether a client's bytes reach the handler, and gives the session if it got one. */
  const attempt = async (rig, mode, options) => {
    const { secure, end } = await connectSecurely(rig, mode, options);
    const outcome = {};
    secure.on("session", (session) => (outcome.session = session));
    secure.on("secureConnect", () => (outcome.isResumed = secure.isSessionReused()));
    secure.on("data", () => (outcome.isAnswered = true));
    secure.write("hello");
    end.afterData = () => end.send(blockOf("welcome"));
    end.receiveAll();
    await until(() => end.isClosed || outcome.isAnswered);
    return { ...outcome, isIn: end.receivedBytes > 0 };
  };

  for (const kind of usableKinds(t)) {
    await t.test(`${kind}: megabytes go both ways, across a half-close`, async (t) => {
      const { secure, end } = await connectSecurely(new Rig(t, kind, material), "default");
      const bytes = randomBytes(4 << 20);
      secure.end(bytes);
      end.receiveAll(mapBlock(20_000));
      await until(() => end.hasEnded);
      t.ok(end.received.equals(bytes));
      const reading = readToEnd(secure);
      end.send(blockOf(bytes), 128);
      await until(() => end.sentBytes === bytes.length);
      end.close();
      t.ok((await reading).equals(bytes));
      await until(() => end.isClosed);
      t.equal(end.rig.pool.lentBytes, 0);
    });
  }

  for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
    await t.test(`${maxVersion}: who gets in`, async (t) => {
      const rig = new Rig(t, "portable", material);
      const identities = { nobody: {}, member, stranger };
      const admitted = {
        default: ["nobody", "member", "stranger"],
        none: ["nobody", "member", "stranger"],
        optional: ["nobody", "member"],
        required: ["member"],
      };
      for (const [mode, names] of Object.entries(admitted)) {
        for (const [name, identity] of Object.entries(identities)) {
          const first = await attempt(rig, mode, { ...identity, maxVersion });
          t.equal(first.isIn, names.includes(name), `${mode}, ${name}`);
          const again = await attempt(rig, mode, {
            ...identity,
            maxVersion,
            session: first.session,
          });
          t.equal(again.isIn, first.isIn, `${mode}, ${name}, resuming`);
          if (first.isIn) t.ok(again.isResumed);
        }
      }
      await until(() => rig.handshakeErrors === 6);

      for (const mode of ["default", "optional"]) {
        const { session } = await attempt(rig, mode, { maxVersion });
        const { isIn } = await attempt(rig, "required", { maxVersion, session });
        t.notOk(isIn, `a session from a ${mode} listener does not stand in for a certificate`);
      }
    });
  }

  await t.test("new material applies to new connections, resumed ones too", async (t) => {
    const strict = { ...material, clientCertificate: "required" };
    const rig = new Rig(t, "portable", strict);
    const { session } = await attempt(rig, "default", member);
    rig.backend.replaceTls(createTlsContexts({ ...strict, ca: stranger.cert }));
    t.notOk((await attempt(rig, "default", { ...member, session })).isIn);
    t.throws(() => createTlsContexts({ ...strict, key: member.key }), /mismatch/);
    t.ok((await attempt(rig, "default", stranger)).isIn);
  });

  await t.test("input that is not asked for holds up its sender", async (t) => {
    const rig = new Rig(t, "portable", material);
    const bytes = randomBytes(16 << 20);
    const held = await connectSecurely(rig, "default");
    const served = await connectSecurely(rig, "default");
    held.secure.end(bytes);
    served.secure.end(bytes);
    served.end.receiveAll();
    await until(() => served.end.hasEnded);
    t.ok(held.secure.writableLength > 0);
  });

  await t.test("plain text is refused, but only where TLS is on", async (t) => {
    const rig = new Rig(t, "portable", material);
    const [secured, plain] = [await rig.connect("default"), await rig.connect("off")];
    for (const { client, end } of [secured, plain]) {
      client.write("version\r\n");
      end.receiveAll();
    }
    await until(() => secured.end.isClosed && plain.end.receivedBytes === 9);
    t.equal(secured.end.receivedBytes, 0);
    t.equal(rig.handshakeErrors, 1);
  });
}
