#pragma once

#include <cstddef>
#include <cstdint>

namespace dashcached {

// Continues the CRC32C `seed` (0 to begin), with the CPU's instruction where it has one.
uint32_t Crc32c(uint32_t seed, const uint8_t* data, size_t size_bytes);

// The same result on any CPU.
uint32_t Crc32cPortable(uint32_t seed, const uint8_t* data, size_t size_bytes);

}  // namespace dashcached
