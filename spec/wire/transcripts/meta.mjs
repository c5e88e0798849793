/** Meta commands and their replies. See ../commands.spec.mjs for what each script is given. */

const HD = "HD\r\n";
const EN = "EN\r\n";
const NS = "NS\r\n";
const NF = "NF\r\n";
const EX = "EX\r\n";

const ms = (key, value, flags = "") => `ms ${key} ${value.length} ${flags}\r\n${value}\r\n`;
const va = (value, flags) => `VA ${value.length}${flags ? ` ${flags}` : ""}\r\n${value}\r\n`;
const holds = (key, value) => [`mg ${key} v\r\n`, va(value)];
const lacks = (key) => [`mg ${key} v\r\n`, EN];
const refused = (why) => `CLIENT_ERROR ${why}\r\n`;

// prettier-ignore
export const shared = {
  "mg returns flags in the order asked": ({ k, v, cas }) => [
    [`mg ${k} s v Oabc f t c k\r\n`, va(v, `s${v.length} Oabc f7 t-1 c${cas} k${k}`)],
    [`mg ${k} k c f s\r\n`, `HD k${k} c${cas} f7 s${v.length}\r\n`],
    [`mg ${k}\r\n`, HD],
  ],
  "a miss echoes key and opaque, unless quiet": ({ k, m, v }) => [
    [`mg ${m} s v Oabc k\r\n`, `EN Oabc k${m}\r\n`],
    [`mg ${m} v q\r\nmg ${k} v q\r\n`, va(v)],
  ],
  "h tells of earlier reads, which u does not count": ({ k, v }) => [
    [`mg ${k} h u v\r\n`, va(v, "h0")],
    [`mg ${k} h v\r\n`, va(v, "h0")],
    [`mg ${k} h l\r\n`, /^HD h1 l\d\r\n$/],
  ],
  "flags apply from left to right": ({ k }) => [
    [`mg ${k} t T500\r\n`, "HD t-1\r\n"],
    [`mg ${k} T100 t\r\n`, /^HD t(99|100)\r\n$/],
  ],
  "base64 keys": ({ m, w }) => {
    const key = Buffer.from(`${m} \r\n\0`).toString("base64");
    return [
      [ms(key, w, "b"), HD],
      [`mg ${key} b k v\r\n`, va(w, `k${key} b`)],
      lacks(key),
      [`md ${key} b\r\n`, HD],
    ];
  },
  "N lets one client win a miss": ({ m, w }) => [
    [`mg ${m} N100 v\r\n`, va("", "W")],
    [`mg ${m} N100 v\r\n`, va("", "Z")],
    [ms(m, w), HD],
    [`mg ${m} N100 v\r\n`, va(w)],
  ],
  "R lets one client win an early refresh": ({ k, v }) => [
    [`mg ${k} R500 v\r\n`, va(v)],
    [`mg ${k} T100\r\n`, HD],
    [`mg ${k} R50 v\r\n`, va(v)],
    [`mg ${k} R500 v\r\n`, va(v, "W")],
    [`mg ${k} R500 v\r\n`, va(v, "Z")],
  ],
  "stale while revalidating": ({ k, v, w, cas }) => [
    [`md ${k} I T100\r\n`, HD],
    [`mg ${k} v\r\n`, va(v, "X W")],
    [`mg ${k} v\r\n`, va(v, "Z X")],
    [ms(k, w, `C${cas}`), EX],
    [ms(k, w, `C${cas} I`), HD],
    [`mg ${k} v\r\n`, va(w, "Z X")],
    [ms(k, v), HD],
    holds(k, v),
  ],
  "ms sets flags and expiry": ({ k, w }) => [
    [ms(k, w, "F9 T100 k Oabc"), `HD k${k} Oabc\r\n`],
    [`mg ${k} f t\r\n`, /^HD f9 t(9\d|100)\r\n$/],
    holds(k, w),
  ],
  "the modes of ms": ({ k, m, v, w }) => [
    [ms(k, w, "ME"), NS],
    [ms(m, w, "MR"), NS],
    [ms(m, w, "MA"), NS],
    [ms(k, w, "MA"), HD],
    [ms(k, "start-", "MP q"), ""],
    [`mg ${k} f v\r\n`, va(`start-${v}${w}`, "f7")],
    [ms(k, w, "MX"), refused("invalid mode for ms M token")],
  ],
  "ms compares": ({ k, m, v, w, cas }) => [
    [ms(m, w, `C${cas}`), NF],
    [ms(k, w, `C${cas + 1n} c q`), "EX c0\r\n"],
    [ms(k, w, `C${cas + 1n} MA`), EX],
    [ms(k, w, `C${cas} MA`), HD],
    holds(k, v + w),
  ],
  "md": ({ k, cas }) => [
    [`md ${k} C${cas + 1n}\r\n`, EX],
    [`md ${k} C${cas} q\r\n`, ""],
    [`md ${k} q k Oabc\r\n`, `NF k${k} Oabc\r\n`],
    lacks(k),
  ],
  "ma": ({ k, m, n }) => [
    [`ma ${n}\r\n`, HD],
    [`ma ${n} D30 v t\r\n`, va("41", "t-1")],
    [`ma ${n} MD D50 v\r\n`, va("0")],
    [`ma ${n} C999999999999\r\n`, EX],
    [`ma ${k}\r\n`, refused("cannot increment or decrement non-numeric value")],
    [`ma ${m} q\r\n`, NF],
    [`ma ${m} N0 J13 D5 v\r\n`, va("13")],
    [`ma ${m} N0 J13 D5 v\r\n`, va("18")],
  ],
  "me": ({ k, m, cas }) => [
    [`me ${k}\r\n`, new RegExp(`^ME ${k} exp=-1 la=\\d+ cas=${cas} fetch=no cls=\\d+ size=\\d+\r\n$`)],
    [`me ${m}\r\n`, EN],
  ],
  "bad flags are reported despite q": ({ k, v, w }) => [
    [`mg ${k} q v v\r\n`, refused("duplicate flag")],
    [`mg ${k} q !\r\n`, refused("invalid flag")],
    [`mg ${k} q Tsoon\r\n`, refused("bad token in command line format")],
    [`mg ${k} O${"o".repeat(32)}\r\n`, refused("opaque token too long")],
    [ms(k, w, "q !"), refused("invalid flag")],
    [`mg ${k} Phint Lhint v\r\n`, va(v)],
  ],
};

/** What came after memcached 1.6.18. */
// prettier-ignore
export const oursAlone = {
  "E chooses the CAS token, in all 64 bits": ({ k, n, w }) => [
    [ms(k, w, "E18446744073709551614 c"), "HD c18446744073709551614\r\n"],
    [`mg ${k} v c\r\n`, va(w, "c18446744073709551614")],
    [ms(k, w, "C18446744073709551613"), EX],
    [ms(k, "!", "MA C18446744073709551614 E5 c"), "HD c5\r\n"],
    [`ma ${n} E77 c v\r\n`, va("11", "c77")],
  ],
  "E0 asks for a fresh token": ({ k, n, m, w }) => [
    [ms(k, w, "E0 c"), /^HD c[1-9]\d*\r\n$/],
    [`ma ${n} E0 c\r\n`, /^HD c[1-9]\d*\r\n$/],
    [`mg ${m} N30 E0 c\r\n`, /^HD c[1-9]\d* W\r\n$/],
  ],
  "mg C leaves out a value that the client has": ({ k, v, cas }) => [
    [`mg ${k} C${cas} v\r\n`, HD],
    [`mg ${k} C${cas + 1n} v\r\n`, va(v)],
  ],
  "ms s gives the length, and N lets an append create": ({ k, m, v, w }) => [
    [ms(k, "!", "MA s"), `HD s${v.length + 1}\r\n`],
    [ms(m, w, "MA N100"), HD],
    holds(m, w),
  ],
  "md x leaves an empty value": ({ k, cas }) => [
    [`md ${k} x\r\n`, HD],
    [`mg ${k} v f c\r\n`, va("", `f0 c${cas}`)],
  ],
  "a quiet ma that creates is silent": ({ m }) => [[`ma ${m} N0 q\r\n`, ""], holds(m, "0")],
};
