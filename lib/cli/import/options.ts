/** From the flags of `import` to two endpoints and the limits. */

import { readFileSync } from "node:fs";
import type { NetConnectOpts } from "node:net";
import { type ConnectionOptions, checkServerIdentity, createSecureContext } from "node:tls";
import { type Command, InvalidArgumentError, Option } from "commander";
import { causeOf } from "../../base/errno";
import { ExitCode, OperatorError } from "../../base/operator-error";
import { readCredentials } from "../../server/listening/credentials";
import { parseAddress } from "../top/stats-client";
import { BadValue, KIB, readInteger, readSizeBetween } from "../values";
import { Endpoint } from "./endpoint";
import { describeFault } from "./link";

export interface ImportOptions {
  rate?: number;
  bandwidth?: number;
  fromLogin?: string;
  toLogin?: string;
  toSasl?: string;
  fromTls?: boolean;
  toTls?: boolean;
  tlsCa?: string;
  tlsName?: string;
  tlsCert?: string;
  tlsKey?: string;
}

export function addImportOptions(command: Command): Command {
  const sasl = new Option("--to-sasl <file>", "the same for a TO with -S, by SASL PLAIN");
  const rate = perSecond((text) => readInteger(text.replace(/(?<=\d)k$/i, "000"), 1));
  const bandwidth = perSecond((text) => readSizeBetween(text, KIB, KIB ** 4));
  return command
    .option("--rate <items>", "read at most this many items a second", rate)
    .option("--bandwidth <size>", "read at most this much a second, such as 50m", bandwidth)
    .option("--from-login <file>", "log in to a FROM with -Y, as this file's first user:password")
    .option("--to-login <file>", "the same for TO")
    .addOption(sasl.conflicts("toLogin"))
    .option("--from-tls", "FROM serves TLS")
    .option("--to-tls", "TO serves TLS")
    .option("--tls-ca <file>", "trust these certificates, in place of the usual ones")
    .option("--tls-name <name>", "the name in the servers' certificates, if not their host")
    .option("--tls-cert <file>", "show this client certificate")
    .option("--tls-key <file>", "its key, if that is not in the same file");
}

/** Makes a parser for Commander, which allows `/s` after the amount. */
function perSecond(read: (text: string) => number): (text: string) => number {
  return (text) => {
    try {
      return read(text.replace(/\/s$/i, ""));
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      throw new InvalidArgumentError(error.message.replace(/^./, (first) => first.toUpperCase()));
    }
  };
}

export function endpointsOf(from: string, to: string, options: ImportOptions): Endpoint[] {
  const tls = tlsOf(options);
  const firstUser = (path?: string) => (path === undefined ? undefined : readCredentials(path)[0]);
  return [
    new Endpoint({
      role: "from",
      name: from,
      address: addressOf(from),
      tls: options.fromTls ? tls : undefined,
      login: firstUser(options.fromLogin),
    }),
    new Endpoint({
      role: "to",
      name: to,
      address: addressOf(to),
      tls: options.toTls ? tls : undefined,
      login: firstUser(options.toLogin),
      sasl: firstUser(options.toSasl),
    }),
  ];
}

function addressOf(text: string): NetConnectOpts {
  if (!text.includes("://")) return parseAddress(text);
  // It is not quoted, since a URL may hold a password.
  const cure = "Write host:port, and give TLS and logins by flags.";
  throw new OperatorError(`Cannot use a URL as an address. ${cure}`, ExitCode.USAGE);
}

function tlsOf(options: ImportOptions): ConnectionOptions | undefined {
  const { fromTls, toTls, tlsCa, tlsName, tlsCert, tlsKey = tlsCert } = options;
  if (!fromTls && !toTls) {
    if ((tlsCa ?? tlsName ?? tlsKey) === undefined) return undefined;
    // Going on would send in the clear what was meant to be encrypted.
    const problem = "The --tls flags do not say which server serves TLS.";
    throw new OperatorError(`${problem} Add --from-tls, --to-tls or both.`, ExitCode.USAGE);
  }
  const ca = readPem(tlsCa, "--tls-ca");
  const cert = readPem(tlsCert, "--tls-cert");
  const key = readPem(tlsKey, "--tls-key");
  try {
    return {
      secureContext: createSecureContext({ ca, cert, key }),
      checkServerIdentity: (host, shown) => checkServerIdentity(tlsName ?? host, shown),
    };
  } catch (error) {
    throw new OperatorError(
      `Cannot use the client certificate: ${describeFault(error)}. ` +
        "Check that --tls-key is unencrypted, and is the key of --tls-cert.",
    );
  }
}

function readPem(path: string | undefined, flag: string): string | undefined {
  try {
    return path === undefined ? undefined : readFileSync(path, "utf8");
  } catch (error) {
    throw new OperatorError(`Cannot read ${path}: ${causeOf(error)}. Point ${flag} at a PEM file.`);
  }
}
