import { constants } from "node:crypto";
import type { CertificateDemand, TlsContexts } from "../interfaces";
import { addon } from "../native";

/** `TlsSettings` in addon/tls_context.h. */
interface TlsSettings {
  chain: string;
  key: string;
  authorities: string;
  ciphers: string;
  suites: string;
  minVersion: number;
  asksForCertificate: boolean;
  requiresCertificate: boolean;
}

interface ContextAddon {
  findMissingTlsFunction(): string | undefined;
  /** Throws OpenSSL's reason if the settings are unusable. */
  createTlsContext(settings: TlsSettings): number;
  releaseTlsContext(context: number): void;
}

const native = addon as ContextAddon;

/** As TLS numbers them. */
const VERSIONS = { TLSv1: 0x301, "TLSv1.1": 0x302, "TLSv1.2": 0x303, "TLSv1.3": 0x304 };

export interface TlsMaterial {
  cert: string;
  key: string;
  ca: string | undefined;
  ciphers: string | undefined;
  minVersion: keyof typeof VERSIONS;
  /** What listeners in the `default` mode ask of clients. */
  clientCertificate: CertificateDemand;
}

/** The name of a function of OpenSSL that this Node does not export, if there is one. */
export function findMissingTlsFunction(): string | undefined {
  return native.findMissingTlsFunction();
}

/** Each demand has its own context, so a session begun under one cannot resume under another. */
export function createTlsContexts(material: TlsMaterial): TlsContexts {
  const { cert: chain, key, ca: authorities = "" } = material;
  const common = { chain, key, authorities, ...cipherSettings(material) };
  const create = (demand: CertificateDemand) =>
    native.createTlsContext({
      ...common,
      asksForCertificate: demand !== "none",
      requiresCertificate: demand === "required",
    });
  const contexts = {
    none: create("none"),
    optional: create("optional"),
    required: create("required"),
  };
  return { ...contexts, default: contexts[material.clientCertificate] };
}

/** Once no thread will open another session with them. Open sessions go on. */
export function releaseTlsContexts({ none, optional, required }: TlsContexts): void {
  for (const context of [none, optional, required]) native.releaseTlsContext(context);
}

/** OpenSSL takes TLS 1.3's suites apart from the older ciphers. One list here may name both. */
function cipherSettings({
  ciphers: list = constants.defaultCipherList,
  minVersion,
}: TlsMaterial): Pick<TlsSettings, "ciphers" | "suites" | "minVersion"> {
  const names = list.split(":").filter((name) => name !== "");
  const isSuite = (name: string) => /^!?TLS_/.test(name);
  const ciphers = names.filter((name) => !isSuite(name)).join(":");
  const suites = names.filter(isSuite).join(":");
  const hasOnlySuites = ciphers === "" && suites !== "";
  return { ciphers, suites, minVersion: VERSIONS[hasOnlySuites ? "TLSv1.3" : minVersion] };
}
