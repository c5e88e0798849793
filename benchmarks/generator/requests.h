#pragma once

#include <charconv>

#include "batch.h"
#include "values.h"

/** Makes up batches of text-protocol requests, and enters their effects in the ledger. */
class RequestWriter {
 public:
  RequestWriter(const Options& options, const Values& values, const Ledger& ledger)
      : options_(options), values_(values), ledger_(ledger), keys_(options), dice_(~options.seed) {}

  void Compose(Batch& batch, uint32_t connection, uint64_t count) {
    batch.length_bytes = batch.answered = 0;
    batch.expected.clear();
    for (const Key& key : batch.refills) Set(batch, key, 0);
    batch.refills.clear();
    for (uint64_t i = 0; i < count; i++) Add(batch, keys_.Next(connection));
    CloseGet(batch);
  }

 private:
  static constexpr uint32_t kMaxTtlSeconds = 5;
  static constexpr uint32_t kMaxAppendBytes = 300;
  static constexpr size_t kMaxFramingBytes = 80;

  void Add(Batch& batch, const Key& key) {
    uint64_t roll = dice_.Below(100);
    const auto falls_in = [&roll](uint32_t percent) {
      if (roll < percent) return true;
      roll -= percent;
      return false;
    };
    if (falls_in(options_.set_percent)) return Set(batch, key, 0);
    if (falls_in(options_.expiring_percent)) return Set(batch, key, UpTo(kMaxTtlSeconds));
    if (falls_in(options_.append_percent)) return Append(batch, key);
    if (falls_in(options_.delete_percent)) return Delete(batch, key);
    Get(batch, key);
  }

  void Get(Batch& batch, const Key& key) {
    if (!options_.multiget) CloseGet(batch);
    char* out = Reserve(batch, 0);
    out = InGet(batch) ? Put(out, " ") : Put(out, "get ");
    Commit(batch, Put(out, {key.name, kKeyBytes}));
    const Item* tracked = ledger_.Find(key.number);
    batch.expected.push_back({Verb::kGet, key, tracked ? *tracked : Fresh(key, 0), 0, 0});
  }

  static void CloseGet(Batch& batch) {
    if (!InGet(batch)) return;
    Commit(batch, Put(Reserve(batch, 0), "\r\n"));
    batch.expected.push_back({Verb::kEnd, batch.expected.back().key, {}, 0, 0});
  }

  void Set(Batch& batch, const Key& key, uint32_t ttl_seconds) {
    Item* tracked = ledger_.Find(key.number);
    const Item item = Fresh(key, tracked ? tracked->version + 1 : 0);
    if (tracked) *tracked = item;
    Store(batch, "set ", {Verb::kSet, key, item, item.length_bytes, ttl_seconds}, 0);
  }

  void Append(Batch& batch, const Key& key) {
    Item& item = *ledger_.Find(key.number);
    const uint32_t added_bytes = UpTo(kMaxAppendBytes) + sizeof(uint64_t);
    if (item.length_bytes + added_bytes > options_.max_value_bytes) return Set(batch, key, 0);
    Store(batch, "append ", {Verb::kAppend, key, item, added_bytes, 0}, item.length_bytes);
    if (item.length_bytes > 0) item.length_bytes += added_bytes;
  }

  void Delete(Batch& batch, const Key& key) {
    CloseGet(batch);
    Item& item = *ledger_.Find(key.number);
    Commit(batch, Put(Put(Put(Reserve(batch, 0), "delete "), {key.name, kKeyBytes}), "\r\n"));
    batch.expected.push_back({Verb::kDelete, key, item, 0, 0});
    item.length_bytes = 0;
  }

  /** The version travels as the client flags, so those are checked too. */
  void Store(Batch& batch, std::string_view verb, const Expectation& request, uint32_t from) {
    CloseGet(batch);
    char* out = Reserve(batch, request.sent_value_bytes);
    out = Put(Put(out, verb), {request.key.name, kKeyBytes});
    for (uint32_t field : {request.item.version, request.ttl_seconds, request.sent_value_bytes}) {
      out = Put(out, " ");
      out = std::to_chars(out, out + 10, field).ptr;
    }
    const uint64_t stamp = Values::Stamp(request.key.number, request.item.version);
    out = values_.Write(Put(out, "\r\n"), stamp, from, from + request.sent_value_bytes);
    Commit(batch, Put(out, "\r\n"));
    batch.expected.push_back(request);
  }

  Item Fresh(const Key& key, uint32_t version) const {
    return {version, values_.LengthWhenSet(Values::Stamp(key.number, version)), 0};
  }

  uint32_t UpTo(uint32_t limit) { return 1 + static_cast<uint32_t>(dice_.Below(limit)); }

  static bool InGet(const Batch& batch) {
    return !batch.expected.empty() && batch.expected.back().verb == Verb::kGet;
  }

  static char* Reserve(Batch& batch, size_t value_bytes) {
    const size_t needed_bytes = batch.length_bytes + kMaxFramingBytes + value_bytes;
    if (batch.buffer.size() < needed_bytes) batch.buffer.resize(needed_bytes);
    return batch.buffer.data() + batch.length_bytes;
  }

  static void Commit(Batch& batch, const char* end) {
    batch.length_bytes = end - batch.buffer.data();
  }

  static char* Put(char* out, std::string_view text) {
    std::memcpy(out, text.data(), text.size());
    return out + text.size();
  }

  const Options& options_;
  const Values& values_;
  const Ledger& ledger_;
  KeyPicker keys_;
  Random dice_;
};
