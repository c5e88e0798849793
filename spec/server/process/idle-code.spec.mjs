import { readFileSync } from "node:fs";
import t from "tap";
import { releaseIdleCode, untouchedFileMappings } from "../../../dist/server/process/idle-code.js";

t.test("only mappings that the kernel can read again from their file are let go", async (t) => {
  const mapping = (head, changedKib) => `${head}\nRss: 8 kB\nAnonymous:    ${changedKib} kB\n`;
  const smaps = [
    mapping("00001000-00003000 r-xp 00000000 fe:00 17 /usr/bin/node", 0),
    mapping("00003000-00004000 r--p 00002000 fe:00 17 /usr/bin/node", 4),
    mapping("00004000-00005000 rw-p 00003000 fe:00 17 /usr/bin/node", 0),
    mapping("00005000-00006000 r-xp 00000000 00:00 0", 0),
    mapping("00006000-00007000 r--s 00000000 fe:00 18 /shared", 0),
    mapping("7f0000000000-7f0000001000 r--p 00000000 fe:00 19 /lib/libc.so.6", 0),
  ];
  t.same(untouchedFileMappings(smaps.join("")), [
    { address: 0x1000, sizeBytes: 0x2000 },
    { address: 0x7f0000000000, sizeBytes: 0x1000 },
  ]);
});

t.test("the process then holds less of its program, and goes on", async (t) => {
  const fileKib = () => Number(/RssFile:\s+(\d+)/.exec(readFileSync("/proc/self/status"))[1]);
  const before = fileKib();
  releaseIdleCode();
  t.ok(fileKib() < before, `${before} KiB before, ${fileKib()} KiB after`);
});
