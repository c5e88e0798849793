/** No damage to a saved file passes its checks. */
import { closeSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import tap from "tap";
import { openSavedFile } from "../../dist/snapshot/saved-file.js";
import { verify } from "../../dist/snapshot/verify.js";
import { scratch } from "../support/server.mjs";
import { Random } from "../support/sim/random.mjs";
import { PAGE_BYTES, framesOf } from "./parse.mjs";

const path = join(scratch(tap), "saved");

function passes(bytes) {
  writeFileSync(path, bytes);
  let file;
  try {
    verify((file = openSavedFile(path)), () => undefined);
    return true;
  } catch (error) {
    if (error.name !== "FileError") throw error;
    return false;
  } finally {
    if (file) closeSync(file.fd);
  }
}

for (const name of ["snapshot", "state"]) {
  const sound = gunzipSync(readFileSync(new URL(`../fixtures/v1/${name}.gz`, import.meta.url)));
  const frames = [{ at: 0, sizeBytes: PAGE_BYTES }, ...framesOf(sound)];
  const passesAfter = (change) => {
    const bytes = Buffer.from(sound);
    change(bytes);
    return passes(bytes);
  };

  tap.test(name, async (t) => {
    const random = new Random(1);
    t.ok(passes(sound));
    const places = frames.flatMap(({ at, sizeBytes }) =>
      [0, 4, 6, 8, 11, 16, random.below(sizeBytes), sizeBytes - 5, sizeBytes - 1].map(
        (n) => at + n,
      ),
    );
    const flip = (at) => passesAfter((bytes) => (bytes[at] ^= 1 << random.below(8)));
    t.same(places.filter(flip), [], "a flipped bit, in any field of any frame");

    const lose = ({ at, sizeBytes }) => passesAfter((bytes) => bytes.fill(0, at, at + sizeBytes));
    t.same(frames.filter(lose), [], "a lost write");

    const misplace = ({ at, sizeBytes }, index) =>
      passesAfter((bytes) => sound.copy(bytes, frames.at(index - 1).at, at, at + sizeBytes));
    t.same(frames.filter(misplace), [], "a frame written in another's place");

    const lengths = [1, 16, 20, ...frames.map(({ at }) => at), sound.length - 1];
    t.same(
      lengths.filter((length) => passes(sound.subarray(0, length))),
      [],
      "a lost end",
    );
    t.notOk(passes(Buffer.concat([sound, Buffer.alloc(1)])), "a byte too many");
  });
}
