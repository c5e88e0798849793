#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "fail.h"

enum class Pattern { kSequential, kUniform, kZipf };

/** What to send, and where. `Load` in ../harness/generator.ts describes each field. */
struct Options {
  std::string ledger_path;
  uint16_t port;
  Pattern pattern;
  uint64_t keys, first_key, requests, seed, scan_keys, scan_every;
  uint32_t value_bytes, max_value_bytes, connections, depth;
  uint32_t set_percent, expiring_percent, append_percent, delete_percent;
  int server_pid;
  double seconds, lead_seconds, rate, zipf_exponent;
  bool multiget, refill, tls, reconnect;
};

/** Arguments of the form `--name value`. Reading one uses it up, which exposes misspelt names. */
class Arguments {
 public:
  Arguments(int count, char** words) {
    if (count % 2 == 0) Fail("Arguments come in pairs: --name value");
    for (int i = 1; i < count; i += 2) values_[words[i]] = words[i + 1];
  }

  std::string Text(const std::string& name, const std::string& fallback) {
    auto entry = values_.extract(name);
    return entry ? entry.mapped() : fallback;
  }

  double Number(const std::string& name, double fallback, double min, double max) {
    const std::string text = Text(name, std::to_string(fallback));
    char* end = nullptr;
    const double value = std::strtod(text.c_str(), &end);
    if (text.empty() || *end != '\0' || !(value >= min && value <= max)) {
      Fail(name + " takes a number from " + std::to_string(static_cast<uint64_t>(min)) + " to " +
           std::to_string(static_cast<uint64_t>(max)) + ", not " + text);
    }
    return value;
  }

  template <typename T>
  void Read(T* field, const std::string& name, double fallback, double min, double max) {
    *field = static_cast<T>(Number(name, fallback, min, max));
  }

  void RefuseUnread() const {
    if (!values_.empty()) Fail("Unknown option " + values_.begin()->first);
  }

 private:
  std::map<std::string, std::string> values_;
};

inline Pattern ParsePattern(const std::string& name) {
  if (name == "sequential") return Pattern::kSequential;
  if (name == "uniform") return Pattern::kUniform;
  if (name == "zipf") return Pattern::kZipf;
  Fail("--pattern takes sequential, uniform or zipf, not " + name);
}

inline Options ParseOptions(int count, char** words) {
  Arguments in(count, words);
  Options o{};
  in.Read(&o.port, "--port", 0, 1, 65535);
  o.ledger_path = in.Text("--ledger", "");
  o.pattern = ParsePattern(in.Text("--pattern", "uniform"));
  in.Read(&o.keys, "--keys", 0, 1, 2e9);
  in.Read(&o.first_key, "--first-key", 0, 0, 1e11);
  const double all_keys = static_cast<double>(o.keys);
  in.Read(&o.requests, "--requests", o.pattern == Pattern::kSequential ? all_keys : 1e15, 1, 1e15);
  in.Read(&o.seed, "--seed", 1, 0, 9999);
  in.Read(&o.scan_keys, "--scan-keys", 0, 0, 1e9);
  in.Read(&o.scan_every, "--scan-every", 1, 1, 1e9);
  in.Read(&o.value_bytes, "--value-bytes", 100, 8, 1e8);
  in.Read(&o.max_value_bytes, "--max-value-bytes", o.value_bytes, o.value_bytes, 1e8);
  in.Read(&o.connections, "--connections", 64, 1, 2000);
  in.Read(&o.depth, "--depth", 1, 1, 10000);
  in.Read(&o.set_percent, "--set-percent", 0, 0, 100);
  in.Read(&o.expiring_percent, "--expiring-percent", 0, 0, 100);
  in.Read(&o.append_percent, "--append-percent", 0, 0, 100);
  in.Read(&o.delete_percent, "--delete-percent", 0, 0, 100);
  in.Read(&o.seconds, "--seconds", 1e9, 0, 1e9);
  in.Read(&o.lead_seconds, "--lead-seconds", 0, 0, 1e9);
  in.Read(&o.server_pid, "--server-pid", 0, 0, 2e9);
  in.Read(&o.rate, "--rate", 0, 0, 1e9);
  in.Read(&o.zipf_exponent, "--zipf-exponent", 0.9, 0, 5);
  in.Read(&o.multiget, "--multiget", 0, 0, 1);
  in.Read(&o.refill, "--refill", 0, 0, 1);
  in.Read(&o.tls, "--tls", 0, 0, 1);
  in.Read(&o.reconnect, "--reconnect", 0, 0, 1);
  in.RefuseUnread();

  const uint32_t tracked_percent = o.expiring_percent + o.append_percent + o.delete_percent;
  if (o.set_percent + tracked_percent > 100) Fail("The percentages add up to more than 100");
  if (o.zipf_exponent == 1) Fail("--zipf-exponent cannot be exactly 1");
  if (o.ledger_path.empty()) {
    if (tracked_percent > 0) Fail("Appends, deletes and expiry need a --ledger");
  } else if (o.scan_keys > 0 || (o.pattern != Pattern::kSequential && o.keys < o.connections)) {
    Fail("A --ledger needs a key for each connection, and cannot follow --scan-keys");
  }
  return o;
}
