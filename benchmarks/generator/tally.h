#pragma once

#include <algorithm>
#include <array>
#include <cinttypes>
#include <cstdio>

/** Latencies in buckets under 1% wide: exact to 255 µs, then 128 buckets to each doubling. */
class Histogram {
 public:
  void Record(double seconds) {
    const auto us = static_cast<uint32_t>(std::clamp(seconds * 1e6, 1.0, 4e9));
    const int shift = std::max(0, 24 - __builtin_clz(us));
    counts_[shift * kPerDoubling + (us >> shift)]++;
    total_++;
  }

  /** The top of the bucket that holds the quantile. */
  uint64_t QuantileUs(double quantile) const {
    const double wanted = quantile * static_cast<double>(total_);
    uint64_t bucket = 0;
    for (uint64_t seen = counts_[0]; static_cast<double>(seen) < wanted;) seen += counts_[++bucket];
    const uint64_t shift = std::max<uint64_t>(bucket / kPerDoubling, 1) - 1;
    return ((bucket - shift * kPerDoubling + 1) << shift) - 1;
  }

 private:
  static constexpr uint32_t kPerDoubling = 128;
  std::array<uint64_t, size_t{26} * kPerDoubling> counts_{};
  uint64_t total_ = 0;
};

/** Readings of three clocks, in seconds. */
struct Times {
  double wall, generator_cpu, server_cpu;
};

/** What has been answered so far. */
struct Tally {
  uint64_t requests = 0, hits = 0, misses = 0, stored = 0, stored_bytes = 0, errors = 0;
  Histogram latency;

  /** One line of JSON: a `Tally` of ../harness/generator.ts. */
  void Print(const Times& from, const Times& to) const {
    std::printf("{\"seconds\":%.6f,\"generatorCpuSeconds\":%.6f,\"serverCpuSeconds\":%.6f",
                to.wall - from.wall, to.generator_cpu - from.generator_cpu,
                to.server_cpu - from.server_cpu);
    PrintField("requests", requests);
    PrintField("hits", hits);
    PrintField("misses", misses);
    PrintField("stored", stored);
    PrintField("storedBytes", stored_bytes);
    PrintField("errors", errors);
    PrintField("p50Us", latency.QuantileUs(0.5));
    PrintField("p99Us", latency.QuantileUs(0.99));
    std::puts("}");
    std::fflush(stdout);
  }

 private:
  static void PrintField(const char* name, uint64_t value) {
    std::printf(",\"%s\":%" PRIu64, name, value);
  }
};
