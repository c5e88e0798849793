/** The simulator's audits read private fields. One that is renamed must fail them, not disarm them. */
import { auditMemory, auditRest } from "../support/sim/audit.mjs";
import { scripted, set } from "../support/sim/script.mjs";

scripted("an audit fails when a figure that it reads is missing", {}, (t, script) => {
  const { rig } = script;
  const { ram, records, tier } = rig.store;
  script.store(set("key"));
  script.rest();
  const audit = () => (auditMemory(rig, 0, 0), auditRest(rig));
  t.doesNotThrow(audit);
  for (const [owner, name] of [
    [ram, "usedBytes"],
    [records, "oversizedBytes"],
    [records, "blobBytes"],
    [rig.budget, "totalBytes"],
    [rig.pool, "lentBytes"],
    [rig, "wakeAtMs"],
    [tier, "hasWritesComing"],
    [tier.entries, "departingBytes"],
    [tier.reclaimer, "isBusy"],
    [tier.log.writer, "isIdle"],
    [tier.log.allocator.regions, "count"],
  ]) {
    const own = Object.getOwnPropertyDescriptor(owner, name);
    Object.defineProperty(owner, name, { value: undefined, configurable: true });
    t.throws(audit, name);
    if (own === undefined) delete owner[name];
    else Object.defineProperty(owner, name, own);
  }
});
