#pragma once

#include <cstddef>
#include <cstdint>

#include "mapping.h"
#include "uring.h"

namespace dashcached {

// Buffers from which the kernel picks one when bytes arrive, so that an idle socket holds none.
class ReceiveBuffers {
 public:
  static constexpr uint16_t kGroup = 0;

  // `count` is a power of two. Buffer `id` begins `id * stride_bytes` after `first`.
  ReceiveBuffers(const Uring& uring, char* first, size_t count, size_t size_bytes,
                 size_t stride_bytes);

  // The kernel may use so much of the buffer again, after the next Publish.
  void GiveBack(size_t id, size_t size_bytes);
  void Publish();

 private:
  kernel::BufferRingEntry* entries() const {
    return reinterpret_cast<kernel::BufferRingEntry*>(ring_.data());
  }

  Mapping ring_;
  char* const first_;
  const size_t mask_;
  const size_t stride_bytes_;
  uint16_t tail_ = 0;
};

}  // namespace dashcached
