import { writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { readCredentials } from "../../../dist/server/listening/credentials.js";
import { scratch } from "../../support/server.mjs";

const path = join(scratch(t), "passwords");

function credentialsOf(text) {
  writeFileSync(path, text);
  return readCredentials(path);
}

t.strictSame(credentialsOf("\ufeffann:a:b #c\r\n#bob:gone\r\n ann : new \r\n"), [
  { user: "ann", password: "a:b #c" },
  { user: "ann", password: "new" },
]);

t.throws(() => credentialsOf("a:b\nann secret"), /^Line 2 (?!.*secret).*no colon/);
t.throws(() => credentialsOf(":secret"), /^Line 1 .*user is empty/);
t.throws(() => credentialsOf("ann: "), /^Line 1 .*password is empty/);
t.throws(() => credentialsOf("# nobody\n"), /names no user/);
