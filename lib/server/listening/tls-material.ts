import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { causeOf } from "../../base/errno";
import type { TlsMaterial } from "../../io/interfaces";
import { OperatorError } from "../../base/operator-error";
import type { TlsConfig } from "../config";

/** Reads the certificates and proves them usable, so that no worker is handed bad ones. */
export function loadTlsMaterial(config: TlsConfig): TlsMaterial {
  const { chainCertPath, keyPath, caCertPath, ciphers, minVersion, clientCertificate } = config;
  const cert = readPem(chainCertPath, "ssl_chain_cert", "CERTIFICATE");
  const key = readPem(keyPath, "ssl_key", "PRIVATE KEY");
  const ca = caCertPath && readPem(caCertPath, "ssl_ca_cert", "CERTIFICATE");
  try {
    createSecureContext({ cert, key, ca, ciphers, minVersion });
    // OpenSSL passes over both of these in silence, and every handshake would then fail.
    if (ca !== undefined) new X509Certificate(ca);
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
      throw new Error("key values mismatch");
    }
  } catch (error) {
    const { reason, message } = error as Error & { reason?: string };
    throw new OperatorError(
      `Cannot set up TLS with ${chainCertPath} and ${keyPath}: ${reason ?? message}. ` +
        "Check that the key is unencrypted and the certificate's own, and any ssl_ciphers or " +
        "ssl_ca_cert.",
    );
  }
  return { cert, key, ca, ciphers, minVersion, clientCertificate };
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
