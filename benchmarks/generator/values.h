#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>
#include <string>
#include <string_view>

#include "options.h"
#include "random.h"

/**
 * Each version of each key has its own stream of bytes, and a value is the start of that stream:
 * a stamp that no other version shares, then incompressible noise from a place the stamp selects.
 * An append continues the stream. So any value can be checked without having been kept.
 */
class Values {
 public:
  explicit Values(const Options& options)
      : min_bytes_(options.value_bytes), max_bytes_(options.max_value_bytes) {
    Random random(0);
    noise_.resize(kNoiseStarts + max_bytes_);
    for (char& byte : noise_) byte = static_cast<char>(random.Bits());
  }

  static uint64_t Stamp(uint64_t key, uint32_t version) {
    return Scramble(Scramble(key + 1) + version);
  }

  /** In a range of sizes, the least of three log-uniform draws: mostly small, with a long tail. */
  uint32_t LengthWhenSet(uint64_t stamp) const {
    if (min_bytes_ == max_bytes_) return min_bytes_;
    Random random(stamp);
    const double position = std::min({random.Fraction(), random.Fraction(), random.Fraction()});
    const double range = static_cast<double>(max_bytes_) / min_bytes_;
    return static_cast<uint32_t>(min_bytes_ * std::pow(range, position));
  }

  /** Writes bytes `from` to `to` of a stream. No value is shorter than its stamp. */
  char* Write(char* out, uint64_t stamp, uint32_t from, uint32_t to) const {
    std::memcpy(out, Noise(stamp) + from, to - from);
    if (from == 0) std::memcpy(out, &stamp, sizeof stamp);
    return out + (to - from);
  }

  bool Matches(std::string_view value, uint64_t stamp) const {
    constexpr size_t kSkip = sizeof stamp;
    return std::memcmp(value.data(), &stamp, kSkip) == 0 &&
           std::memcmp(value.data() + kSkip, Noise(stamp) + kSkip, value.size() - kSkip) == 0;
  }

  size_t FirstDifference(std::string_view value, uint64_t stamp) const {
    std::string expected(value.size(), '\0');
    Write(expected.data(), stamp, 0, static_cast<uint32_t>(value.size()));
    return std::mismatch(value.begin(), value.end(), expected.begin()).first - value.begin();
  }

 private:
  /** Few enough to stay in the processor's cache. */
  static constexpr size_t kNoiseStarts = 65536;

  const char* Noise(uint64_t stamp) const { return noise_.data() + stamp % kNoiseStarts; }

  const uint32_t min_bytes_, max_bytes_;
  std::string noise_;
};
