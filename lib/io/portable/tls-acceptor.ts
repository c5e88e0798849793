import { createRequire } from "node:module";
import type { Socket as Stream } from "node:net";
import type { Server, TLSSocket } from "node:tls";
import type { TlsMaterial, TlsMode } from "../interfaces";

type ClientCertificate = TlsMaterial["clientCertificate"];

/** Loaded when first needed, since it takes memory in every thread that has it. */
const loadTls = () => createRequire(__filename)("node:tls") as typeof import("node:tls");

/** For the whole handshake, so that a client cannot keep one going a byte at a time. */
const HANDSHAKE_MAX_MS = 10_000;

/** Does the server's side of handshakes, and decides which clients get in. */
export class TlsAcceptor {
  /**
   * These never listen. Each has its own ticket keys, so a session begun under one demand, or
   * under replaced material, cannot be resumed under another.
   */
  private readonly servers = new Map<ClientCertificate, Server>();
  private readonly handshakes = new WeakMap<Stream, (secure: Stream) => void>();

  constructor(
    private readonly material: TlsMaterial,
    private readonly onHandshakeError: () => void,
  ) {
    // Unusable material fails here rather than at the first connection.
    this.serverFor(material.clientCertificate);
  }

  /** Calls back with the TLS stream, or else destroys the connection. */
  accept(bare: Stream, mode: Exclude<TlsMode, "off">, onSecure: (secure: Stream) => void): void {
    const timer = setTimeout(() => bare.destroy(), HANDSHAKE_MAX_MS);
    const onClose = (): void => {
      clearTimeout(timer);
      this.onHandshakeError();
    };
    bare.once("close", onClose);
    this.handshakes.set(bare, (secure) => {
      clearTimeout(timer);
      bare.off("close", onClose);
      onSecure(secure);
    });
    const demand = mode === "default" ? this.material.clientCertificate : mode;
    this.serverFor(demand).emit("connection", bare);
  }

  private serverFor(demand: ClientCertificate): Server {
    const server = this.servers.get(demand) ?? this.createServer(demand);
    this.servers.set(demand, server);
    return server;
  }

  private createServer(demand: ClientCertificate): Server {
    const { cert, key, ca, ciphers, minVersion } = this.material;
    const server = loadTls().createServer({
      cert,
      key,
      // Node's default is the public authorities, any of whose customers would then be let in.
      ca: ca ?? [],
      ciphers,
      minVersion,
      requestCert: demand !== "none",
      rejectUnauthorized: demand === "required",
    });
    server.on("tlsClientError", (_error, secure) => secure.destroy());
    server.on("secureConnection", (secure) => {
      // Node has no public way from a TLS stream to the connection that it wraps.
      const onSecure = this.handshakes.get((secure as TLSSocket & { _parent: Stream })._parent);
      if (onSecure === undefined || !isAcceptable(secure, demand)) {
        secure.destroy();
        return;
      }
      secure.disableRenegotiation();
      onSecure(secure);
    });
    return server;
  }
}

/** `authorized` is not enough: Node sets it for a resumed session that never had a certificate. */
function isAcceptable(secure: TLSSocket, demand: ClientCertificate): boolean {
  if (demand === "none") return true;
  const hasCertificate = "raw" in secure.getPeerCertificate();
  return hasCertificate ? secure.authorized : demand === "optional";
}
