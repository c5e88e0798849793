import { writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { readTextLines } from "../../dist/base/text-file.js";
import { scratch } from "../support/server.mjs";

const folder = scratch(t);
const path = join(folder, "typed");

function linesOf(bytes) {
  writeFileSync(path, bytes);
  return readTextLines(path, "test file");
}

t.test("a file reads the same however it was saved", async (t) => {
  const text = "zoë 日本\n\nb c\n";
  const utf16 = (string) => Buffer.from(string, "utf16le");
  const variants = {
    plain: text,
    "no last newline": text.trimEnd(),
    "byte-order mark": `\ufeff${text}`,
    CRLF: text.replaceAll("\n", "\r\n"),
    CR: text.replaceAll("\n", "\r"),
    "stray blanks": text.replace(/^|$/gm, " \t\u00a0\u200b\ufeff"),
    "UTF-16LE": utf16(`\ufeff${text}`),
    "UTF-16BE": utf16(`\ufeff${text}`).swap16(),
    "UTF-16LE, unmarked": utf16(text),
    "UTF-16BE, unmarked": utf16(text).swap16(),
  };
  const expected = [
    { number: 1, text: "zoë 日本" },
    { number: 3, text: "b c" },
  ];
  for (const [name, bytes] of Object.entries(variants))
    t.strictSame(linesOf(bytes), expected, name);
  t.strictSame(linesOf(""), []);
  t.strictSame(linesOf(Buffer.from("# José\na", "latin1")), [{ number: 2, text: "a" }]);
});

t.test("what cannot be read is refused with its cause", async (t) => {
  t.throws(() => linesOf(Buffer.from("a\nzoë", "latin1")), /^Line 2 of the test file .*not UTF-8/);
  t.throws(() => linesOf(Buffer.from("\ufeffa\nb", "utf16le").subarray(0, -1)), /^Line 2 .*UTF-16/);
  t.throws(() => linesOf("ab\nc\0d"), /^Line 2 .*control character/);
  t.throws(() => readTextLines(join(folder, "none"), "test file"), /no such file/);
  t.throws(() => readTextLines(folder, "test file"), /is a directory/);
  t.throws(() => readTextLines("/dev/zero", "test file"), /over 1 MiB/);
});
