#pragma once

#include <cstdint>

/** A bijection in which every input bit affects every output bit: MurmurHash3's finaliser. */
inline uint64_t Scramble(uint64_t bits) {
  bits = (bits ^ (bits >> 33)) * 0xff51afd7ed558ccdULL;
  bits = (bits ^ (bits >> 33)) * 0xc4ceb9fe1a85ec53ULL;
  return bits ^ (bits >> 33);
}

class Random {
 public:
  explicit Random(uint64_t seed) : counter_(Scramble(seed + 1)) {}

  uint64_t Bits() { return Scramble(++counter_); }
  /** `limit` is at most 2^32. */
  uint64_t Below(uint64_t limit) { return ((Bits() >> 32) * limit) >> 32; }
  double Fraction() { return static_cast<double>(Bits() >> 11) * 0x1p-53; }

 private:
  uint64_t counter_;
};
