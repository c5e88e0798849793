#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>

#include "options.h"
#include "random.h"

constexpr size_t kKeyBytes = 20;

/** A key's number and its name on the wire, such as `bench:00000000000042`. */
struct Key {
  Key() = default;
  explicit Key(uint64_t key_number) : number(key_number) {
    std::memcpy(name, "bench:00000000000000", kKeyBytes);
    for (char* digit = name + kKeyBytes - 1; key_number > 0; key_number /= 10) {
      *digit-- = static_cast<char>('0' + key_number % 10);
    }
  }

  uint64_t number;
  char name[kKeyBytes];
};

/** Exact Zipf ranks with no table, by Hörmann and Derflinger's rejection-inversion. */
class Zipf {
 public:
  Zipf(uint64_t ranks, double exponent)
      : ranks_(static_cast<double>(ranks)),
        exponent_(exponent),
        low_(Area(1.5) - 1),
        high_(Area(ranks_ + 0.5)),
        squeeze_(2 - InverseArea(Area(2.5) - Weight(2))) {}

  /** From 1, the most popular. */
  uint64_t Draw(Random& random) const {
    for (;;) {
      const double area = low_ + random.Fraction() * (high_ - low_);
      const double point = InverseArea(area);
      const double rank = std::clamp(std::floor(point + 0.5), 1.0, ranks_);
      if (rank - point <= squeeze_ || area >= Area(rank + 0.5) - Weight(rank)) {
        return static_cast<uint64_t>(rank);
      }
    }
  }

 private:
  double Weight(double x) const { return std::pow(x, -exponent_); }
  double Area(double x) const { return std::pow(x, 1 - exponent_) / (1 - exponent_); }
  double InverseArea(double a) const { return std::pow(a * (1 - exponent_), 1 / (1 - exponent_)); }

  const double ranks_, exponent_, low_, high_, squeeze_;
};

/** Decides which key each request is for. */
class KeyPicker {
 public:
  explicit KeyPicker(const Options& options)
      : options_(options), random_(options.seed), zipf_(options.keys, options.zipf_exponent) {}

  Key Next(uint32_t connection) {
    const uint64_t turn = turn_++;
    if (options_.scan_keys > 0 && turn % options_.scan_every < options_.scan_keys) {
      return Key(kFirstScanKey + options_.seed * kScanKeysPerSeed + turn);
    }
    if (options_.pattern == Pattern::kSequential) {
      return Key(options_.first_key + turn % options_.keys);
    }
    const uint64_t index = options_.pattern == Pattern::kZipf
                               ? zipf_.Draw(random_) * kSpreadingPrime % options_.keys
                               : random_.Below(options_.keys);
    const bool tracked = !options_.ledger_path.empty();
    return Key(options_.first_key + (tracked ? NearestOwned(index, connection) : index));
  }

 private:
  static constexpr uint64_t kFirstScanKey = 1'000'000'000'000;
  static constexpr uint64_t kScanKeysPerSeed = 1'000'000'000;
  /** Above any key count, so multiplying permutes the ranks: hot keys are not stored together. */
  static constexpr uint64_t kSpreadingPrime = 2'654'435'761;

  /** "Latest" has a meaning only within a connection, so each tracked key belongs to one. */
  uint64_t NearestOwned(uint64_t index, uint32_t connection) const {
    const uint64_t owned = index - index % options_.connections + connection;
    return owned < options_.keys ? owned : owned - options_.connections;
  }

  const Options& options_;
  Random random_;
  Zipf zipf_;
  uint64_t turn_ = 0;
};
