import t from "tap";
import { exposureWarning, memoryWarning } from "../../dist/server/start-up-lines.js";

const MiB = 2 ** 20;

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

t.test("RAM that the cgroup will not allow gets a warning", async (t) => {
  t.match(memoryWarning(1024 * MiB, 512 * MiB), [/1 GiB of RAM .* limit of 512 MiB/]);
  t.equal(memoryWarning(500 * MiB, 512 * MiB).length, 1);
  for (const limit of [512 * MiB, 0, undefined]) t.same(memoryWarning(64 * MiB, limit), []);
});
