#pragma once

#include <charconv>

#include "batch.h"
#include "tally.h"
#include "values.h"

/** Holds replies against what a batch expects. The first wrong one ends the run. */
class ReplyChecker {
 public:
  ReplyChecker(const Options& options, const Values& values, const Ledger& ledger, Tally& tally)
      : options_(options), values_(values), ledger_(ledger), tally_(tally) {}

  /** Returns how many bytes of `input` were whole replies. */
  size_t Check(Batch& batch, std::string_view input, double now_seconds) {
    std::string_view rest = input;
    while (!rest.empty()) {
      if (batch.IsAnswered()) Fail("Unrequested reply: " + Quote(rest), Exit::kWrongReply);
      const Expectation& expected = batch.expected[batch.answered];
      const size_t newline = rest.find('\n');
      if (newline == std::string_view::npos) {
        if (rest.size() > kMaxLineBytes) Wrong(expected, "a line with no end, " + Quote(rest));
        break;
      }
      const std::string_view line = rest.substr(0, newline + 1);
      if (expected.verb != Verb::kGet) {
        CheckStatus(batch, expected, line, now_seconds);
        rest.remove_prefix(line.size());
      } else if (!Announces(line, expected.key)) {
        // The line is left for a later key of this get, or for its END, which refuses a stranger.
        tally_.misses++;
        if (options_.refill) batch.refills.push_back(expected.key);
      } else {
        CheckHeader(batch, expected, line);
        const size_t block_bytes = expected.item.length_bytes + kLineEnd.size();
        if (rest.size() < line.size() + block_bytes) break;
        CheckBlock(expected, rest.substr(line.size(), block_bytes));
        rest.remove_prefix(line.size() + block_bytes);
        tally_.hits++;
      }
      batch.answered++;
      if (expected.verb == Verb::kEnd) continue;
      tally_.requests++;
      tally_.latency.Record(now_seconds - batch.due_seconds);
    }
    return input.size() - rest.size();
  }

 private:
  static constexpr std::string_view kValue = "VALUE ";
  static constexpr std::string_view kLineEnd = "\r\n";
  static constexpr size_t kMaxLineBytes = 1024;
  /** Servers count in whole seconds, on a clock that ticks once a second. */
  static constexpr uint32_t kExpiryGraceSeconds = 3;

  static bool Announces(std::string_view line, const Key& key) {
    return line.size() > kValue.size() + kKeyBytes && line.substr(0, kValue.size()) == kValue &&
           std::memcmp(line.data() + kValue.size(), key.name, kKeyBytes) == 0;
  }

  static void CheckHeader(const Batch& batch, const Expectation& expected, std::string_view line) {
    CheckMayExist(batch, expected);
    const Item& item = expected.item;
    std::string_view fields = line.substr(kValue.size() + kKeyBytes);
    if (Skip(fields, item.version) && Skip(fields, item.length_bytes) && fields == kLineEnd) return;
    Wrong(expected, Quote(line) + " in place of version " + std::to_string(item.version) + " of " +
                        std::to_string(item.length_bytes) + " bytes");
  }

  /** Moves past a space and a number, and says whether it was `wanted`. */
  static bool Skip(std::string_view& fields, uint32_t wanted) {
    if (fields.front() != ' ') return false;
    uint32_t found = 0;
    const auto parsed = std::from_chars(fields.data() + 1, fields.data() + fields.size(), found);
    fields.remove_prefix(parsed.ptr - fields.data());
    return parsed.ec == std::errc() && found == wanted;
  }

  void CheckBlock(const Expectation& expected, std::string_view block) const {
    const std::string_view value = block.substr(0, expected.item.length_bytes);
    const uint64_t stamp = Values::Stamp(expected.key.number, expected.item.version);
    if (!values_.Matches(value, stamp)) {
      const size_t offset = values_.FirstDifference(value, stamp);
      Wrong(expected, "byte " + std::to_string(offset) + " of the value differs");
    }
    if (block.substr(value.size()) != kLineEnd) Wrong(expected, "no line end after the value");
  }

  static void CheckMayExist(const Batch& batch, const Expectation& expected) {
    const Item& item = expected.item;
    if (item.length_bytes == 0) Wrong(expected, "found, though deleted or never set");
    if (item.gone_at_seconds != 0 && batch.due_seconds >= item.gone_at_seconds) {
      Wrong(expected, "found after it expired");
    }
  }

  void CheckStatus(const Batch& batch, const Expectation& expected, std::string_view line,
                   double now_seconds) {
    const Verb verb = expected.verb;
    if (verb == Verb::kEnd && line == "END\r\n") return;
    if ((verb == Verb::kSet || verb == Verb::kAppend) && line == "STORED\r\n") {
      if (verb == Verb::kAppend) CheckMayExist(batch, expected);
      if (expected.ttl_seconds != 0) StartExpiry(expected, now_seconds);
      tally_.stored++;
      tally_.stored_bytes += expected.sent_value_bytes;
      return;
    }
    if (verb == Verb::kAppend && line == "NOT_STORED\r\n") return;
    if (verb == Verb::kDelete && line == "NOT_FOUND\r\n") return;
    if (verb == Verb::kDelete && line == "DELETED\r\n") return CheckMayExist(batch, expected);
    if (line.rfind("SERVER_ERROR ", 0) != 0) Wrong(expected, Quote(line));
    tally_.errors++;
  }

  /** Counted from the reply, since a throttled set may wait long before the server sees it. */
  void StartExpiry(const Expectation& set, double now_seconds) const {
    Item& item = *ledger_.Find(set.key.number);
    if (item.version != set.item.version) return;
    const auto now = static_cast<uint32_t>(now_seconds);
    item.gone_at_seconds = now + set.ttl_seconds + kExpiryGraceSeconds;
  }

  static std::string Quote(std::string_view bytes) {
    std::string text(bytes.substr(0, std::min<size_t>(bytes.find('\r'), 80)));
    for (char& byte : text) {
      if (byte < ' ' || byte > '~') byte = '?';
    }
    return '"' + text + '"';
  }

  [[noreturn]] static void Wrong(const Expectation& expected, const std::string& problem) {
    const std::string key(expected.key.name, kKeyBytes);
    Fail("Wrong reply for " + key + ": " + problem, Exit::kWrongReply);
  }

  const Options& options_;
  const Values& values_;
  const Ledger& ledger_;
  Tally& tally_;
};
