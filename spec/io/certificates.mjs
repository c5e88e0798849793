import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";

/** Makes a key and a certificate in `folder`, signed by the one named `issuer` or else by itself. */
export function issue(folder, name, issuer = undefined) {
  const signing = issuer ? ["-CA", `${issuer}.crt`, "-CAkey", `${issuer}.key`] : [];
  const command = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1".split(" ");
  const naming = ["-subj", `/CN=${name}`, "-keyout", `${name}.key`, "-out", `${name}.crt`];
  execFileSync("openssl", [...command, ...naming, ...signing], { cwd: folder, stdio: "pipe" });
  const read = (extension) => readFileSync(join(folder, `${name}.${extension}`), "utf8");
  return { cert: read("crt"), key: read("key") };
}
