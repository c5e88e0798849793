import type { NetConnectOpts } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { OperatorError } from "../../base/operator-error";
import { BinaryStatus, Header, Opcode } from "../../protocol/binary/packet";
import type { Credential } from "../../protocol/codec";
import { Link, LinkLost, describeFault } from "./link";
import { readPacket, requestPacket } from "./packets";

export interface EndpointSettings {
  /** Begins the names of its flags. */
  role: "from" | "to";
  /** The address as it was typed. */
  name: string;
  address: NetConnectOpts;
  tls?: ConnectionOptions;
  /** For a server with `-Y`. */
  login?: Credential;
  /** For a server with `-S`, which speaks only the binary protocol. */
  sasl?: Credential;
}

/** One of the two servers. It opens connections that are logged in and ready for commands. */
export class Endpoint {
  readonly name: string;
  readonly speaksText: boolean;
  private readonly links = new Set<Link>();
  /** Whether it has ever let us in. Until then, a failure is more likely one of our flags. */
  private isProven = false;

  constructor(private readonly settings: EndpointSettings) {
    this.name = settings.name;
    this.speaksText = settings.sasl === undefined;
  }

  /** Fails now, rather than after a long listing, if the server will not have us. */
  async check(): Promise<void> {
    (await this.openAny()).close();
  }

  /** In text, unless the server does not speak it. */
  openAny(): Promise<Link> {
    return this.speaksText ? this.openText() : this.openBinary();
  }

  openText(): Promise<Link> {
    return this.open((link) => this.greetInText(link));
  }

  openBinary(): Promise<Link> {
    return this.open((link) => this.greetInBinary(link));
  }

  /** Undefined if the server serves text alone, as with `-Y` or `-B ascii`. */
  async tryBinary(): Promise<Link | undefined> {
    const link = await this.open(async () => {});
    link.send(requestPacket(Opcode.VERSION, ""));
    return readPacket(link).then(
      () => link,
      () => void link.close(),
    );
  }

  closeAll(): void {
    for (const link of this.links) link.close();
  }

  private async open(greet: (link: Link) => Promise<void>): Promise<Link> {
    const { name, address, tls } = this.settings;
    try {
      const link = await Link.open(name, address, tls);
      this.links.add(link);
      await greet(link);
      this.isProven = true;
      return link;
    } catch (error) {
      if (error instanceof OperatorError && !(error instanceof LinkLost)) throw error;
      const reason = error instanceof LinkLost ? error.reason : describeFault(error);
      if (this.isProven) throw new LinkLost(name, reason);
      throw new OperatorError(`Cannot connect to ${name}: ${reason}. ${this.cureFor(error)}`);
    }
  }

  private cureFor(error: unknown): string {
    const { role, tls } = this.settings;
    const wasAccepted = error instanceof LinkLost || !(error as NodeJS.ErrnoException).syscall;
    if (!wasAccepted) return "Check the address, and that the server is running.";
    if (tls) return `Check --${role}-tls, --tls-ca, --tls-name and --tls-cert.`;
    const sasl =
      role === "to" ? "with -S, give --to-sasl" : "with -S or -B binary it cannot list its keys";
    return `If it serves TLS, give --${role}-tls; ${sasl}.`;
  }

  private async greetInText(link: Link): Promise<void> {
    const { name, role, login } = this.settings;
    // A login is a set. A server that wants none would store the password, so ask first.
    // A server of the binary protocol alone would wait for a whole header before it refused us.
    const greeting = await link.ask("version".padEnd(Header.SIZE_BYTES));
    if (greeting.startsWith("VERSION ")) return;
    if (greeting !== "CLIENT_ERROR unauthenticated") throw link.unexpected(greeting);
    if (!login) throw new OperatorError(`${name} asks for a login. Give --${role}-login FILE.`);
    const token = Buffer.from(`${login.user} ${login.password}`);
    link.send([`set login 0 0 ${token.length}\r\n`, token, "\r\n"]);
    if ((await link.line()) !== "STORED") throw this.loginRefused(login, `--${role}-login`);
  }

  private async greetInBinary(link: Link): Promise<void> {
    const { name, sasl } = this.settings;
    if (!sasl) return;
    const message = Buffer.from(`\0${sasl.user}\0${sasl.password}`);
    link.send(requestPacket(Opcode.SASL_AUTH, "PLAIN", message));
    const { status } = await readPacket(link);
    if (status === BinaryStatus.UNKNOWN_COMMAND) {
      throw new OperatorError(`${name} does not use SASL. Leave --to-sasl out.`);
    }
    if (status !== BinaryStatus.SUCCESS) throw this.loginRefused(sasl, "--to-sasl");
  }

  private loginRefused({ user }: Credential, flag: string): OperatorError {
    return new OperatorError(`${this.name} refused the user ${user}. Check the file of ${flag}.`);
  }
}

/** A binary connection beside a text one, opened when a key first needs it. Few ever do. */
export class SideLink {
  private opening: Promise<Link | undefined> | undefined;

  constructor(private readonly endpoint: Endpoint) {}

  get(): Promise<Link | undefined> {
    return (this.opening ??= this.endpoint.tryBinary());
  }

  get lack(): string {
    return `the key needs the binary protocol, which ${this.endpoint.name} does not serve`;
  }
}
