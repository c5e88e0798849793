/** One entry of a REGIONS frame. Fields are byte offsets. */
export const enum RegionField {
  NUMBER = 0, //          u32; an extent is this times the size of a region, plus an offset
  FILE = 4, //            u16, an index into the shard's flash files
  FORMAT = 6, //          u16, a RecordFormat; always 0 in version 1
  INDEX_IN_FILE = 8, //   u32
  SALT = 12, //           u32
  CONTINUATION = 16, //   i32: the region in which a record that passes its end goes on, or -1
  SPAN_HASH_HIGH = 20, // u32: of the key whose record it begins in the middle of
  SPAN_EXTENT = 24, //    f64: of that record, or -1
  SIZE_BYTES = 32,
}
