#include "crc32c.h"

#include <array>
#include <cstring>

#if defined(__x86_64__)
#include <nmmintrin.h>
#define CRC_TARGET __attribute__((target("sse4.2")))
#elif defined(__aarch64__)
#include <arm_acle.h>
#include <sys/auxv.h>
#define CRC_TARGET __attribute__((target("+crc")))
#endif

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "words are read low byte first");

namespace dashcached {
namespace {

// A CRC is a polynomial over GF(2), held with x^0 in the top bit.
constexpr uint32_t kCastagnoli = 0x82f63b78;
constexpr uint32_t kOne = 0x80000000;

constexpr uint32_t TimesX(uint32_t value) { return (value >> 1) ^ ((value & 1) * kCastagnoli); }

constexpr uint32_t Multiply(uint32_t left, uint32_t right) {
  uint32_t product = 0;
  for (; left != 0; left <<= 1, right = TimesX(right)) {
    if ((left & kOne) != 0) product ^= right;
  }
  return product;
}

// Advances a CRC over a fixed number of zero bytes, in four look-ups.
class ZeroRun {
 public:
  constexpr explicit ZeroRun(size_t size_bytes) {
    uint32_t factor = kOne;
    for (size_t bit = 0; bit < 8 * size_bytes; bit++) factor = TimesX(factor);
    for (uint32_t place = 0; place < 4; place++) {
      for (uint32_t byte = 0; byte < 256; byte++) {
        table_[place][byte] = Multiply(factor, byte << (8 * place));
      }
    }
  }

  uint32_t Advance(uint32_t crc) const {
    return table_[0][crc & 0xff] ^ table_[1][(crc >> 8) & 0xff] ^ table_[2][(crc >> 16) & 0xff] ^
           table_[3][crc >> 24];
  }

 private:
  std::array<std::array<uint32_t, 256>, 4> table_{};
};

template <size_t kBytes>
const ZeroRun kZeroRun(kBytes);

template <typename Word>
Word Load(const uint8_t* data) {
  Word word;
  std::memcpy(&word, data, sizeof word);
  return word;
}

#if defined(__x86_64__)

bool HasInstruction() {
  __builtin_cpu_init();
  return __builtin_cpu_supports("sse4.2");
}
// The instruction works on a whole register, and narrowing it at each step would cost a cycle.
using Register = uint64_t;
CRC_TARGET Register AddWord(Register crc, uint64_t word) { return _mm_crc32_u64(crc, word); }
CRC_TARGET uint32_t AddByte(uint32_t crc, uint8_t byte) { return _mm_crc32_u8(crc, byte); }

#elif defined(__aarch64__)

bool HasInstruction() { return (getauxval(AT_HWCAP) & HWCAP_CRC32) != 0; }
using Register = uint32_t;
CRC_TARGET Register AddWord(Register crc, uint64_t word) { return __crc32cd(crc, word); }
CRC_TARGET uint32_t AddByte(uint32_t crc, uint8_t byte) { return __crc32cb(crc, byte); }

#endif

#ifdef CRC_TARGET

// The instruction takes three cycles but can start every cycle, so three streams run for the
// price of one. A CRC is linear: each stream's is advanced past the next stream, and added to it.
template <size_t kStreamBytes>
CRC_TARGET uint32_t AddThreeStreams(uint32_t crc, const uint8_t* data) {
  Register first = crc;
  Register second = 0;
  Register third = 0;
  for (size_t at = 0; at < kStreamBytes; at += 8) {
    first = AddWord(first, Load<uint64_t>(data + at));
    second = AddWord(second, Load<uint64_t>(data + kStreamBytes + at));
    third = AddWord(third, Load<uint64_t>(data + 2 * kStreamBytes + at));
  }
  const ZeroRun& stream = kZeroRun<kStreamBytes>;
  crc = stream.Advance(static_cast<uint32_t>(first)) ^ static_cast<uint32_t>(second);
  return stream.Advance(crc) ^ static_cast<uint32_t>(third);
}

CRC_TARGET uint32_t Crc32cHardware(uint32_t seed, const uint8_t* data, size_t size_bytes) {
  constexpr ptrdiff_t kLongBytes = 1024;
  constexpr ptrdiff_t kShortBytes = 128;
  const uint8_t* const end = data + size_bytes;
  uint32_t crc = ~seed;
  for (; end - data >= 3 * kLongBytes; data += 3 * kLongBytes) {
    crc = AddThreeStreams<kLongBytes>(crc, data);
  }
  for (; end - data >= 3 * kShortBytes; data += 3 * kShortBytes) {
    crc = AddThreeStreams<kShortBytes>(crc, data);
  }
  Register wide = crc;
  for (; end - data >= 8; data += 8) wide = AddWord(wide, Load<uint64_t>(data));
  crc = static_cast<uint32_t>(wide);
  for (; data < end; data++) crc = AddByte(crc, *data);
  return ~crc;
}

const auto kFastest = HasInstruction() ? Crc32cHardware : Crc32cPortable;

#else

const auto kFastest = Crc32cPortable;

#endif

}  // namespace

uint32_t Crc32c(uint32_t seed, const uint8_t* data, size_t size_bytes) {
  return kFastest(seed, data, size_bytes);
}

uint32_t Crc32cPortable(uint32_t seed, const uint8_t* data, size_t size_bytes) {
  const uint8_t* const end = data + size_bytes;
  uint32_t crc = ~seed;
  for (; end - data >= 8; data += 8) {
    crc = kZeroRun<8>.Advance(crc ^ Load<uint32_t>(data)) ^
          kZeroRun<4>.Advance(Load<uint32_t>(data + 4));
  }
  for (; data < end; data++) crc = kZeroRun<1>.Advance(crc ^ *data);
  return ~crc;
}

}  // namespace dashcached
