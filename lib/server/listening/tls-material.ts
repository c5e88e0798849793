import { readFileSync } from "node:fs";
import { causeOf } from "../../base/errno";
import type { TlsContexts } from "../../io/interfaces";
import { createTlsContexts, findMissingTlsFunction } from "../../io/tls/context";
import { OperatorError } from "../../base/operator-error";
import type { TlsConfig } from "../config";

/** Reads the certificates and proves them usable, so that no worker is handed bad ones. */
export function loadTlsContexts(config: TlsConfig): TlsContexts {
  const missing = findMissingTlsFunction();
  if (missing !== undefined) {
    throw new OperatorError(
      `Cannot serve TLS: this build of Node does not export OpenSSL's ${missing}. ` +
        "Use an official build of Node, or leave -Z out.",
    );
  }
  const { chainCertPath, keyPath, caCertPath, ciphers, minVersion, clientCertificate } = config;
  const cert = readPem(chainCertPath, "ssl_chain_cert", "CERTIFICATE");
  const key = readPem(keyPath, "ssl_key", "PRIVATE KEY");
  const ca = caCertPath && readPem(caCertPath, "ssl_ca_cert", "CERTIFICATE");
  try {
    return createTlsContexts({ cert, key, ca, ciphers, minVersion, clientCertificate });
  } catch (error) {
    throw new OperatorError(
      `Cannot set up TLS with ${chainCertPath} and ${keyPath}: ${(error as Error).message}. ` +
        "Check that the key is unencrypted and the certificate's own, and any ssl_ciphers or " +
        "ssl_ca_cert.",
    );
  }
}

function readPem(path: string, option: string, label: string): string {
  const refuse = (problem: string) =>
    new OperatorError(`Cannot use ${path}: ${problem}. Point ${option} at a readable PEM file.`);
  let text: string;
  try {
    text = readFileSync(path, "utf8");
  } catch (error) {
    throw refuse(causeOf(error));
  }
  if (!text.includes(`${label}-----`)) throw refuse(`it holds no ${label.toLowerCase()}`);
  return text;
}
