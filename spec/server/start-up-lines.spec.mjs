import t from "tap";
import { exposureWarning } from "../../dist/server/start-up-lines.js";

t.test("an address that others can reach without a login gets a warning", async (t) => {
  const warns = (ip, tls = "off", config = {}) =>
    exposureWarning(config, [{ ip, config: { tls } }]).length > 0;
  for (const ip of ["0.0.0.0", "::", "192.0.2.1"]) t.ok(warns(ip), ip);
  for (const ip of ["127.0.0.1", "127.8.0.1", "::1", undefined]) t.notOk(warns(ip), String(ip));
  t.notOk(warns("0.0.0.0", "off", { auth: { kind: "text" } }));

  const demandsCertificates = { tls: { clientCertificate: "required" } };
  t.notOk(warns("0.0.0.0", "required"));
  t.notOk(warns("0.0.0.0", "default", demandsCertificates));
  t.ok(warns("0.0.0.0", "optional", demandsCertificates));
  t.ok(warns("0.0.0.0", "off", demandsCertificates));
});
