#include "receive_buffers.h"

#include "errors.h"
#include "memlock.h"

namespace dashcached {

ReceiveBuffers::ReceiveBuffers(const Uring& uring, char* first, size_t count, size_t size_bytes,
                               size_t stride_bytes)
    : ring_(count * sizeof(kernel::BufferRingEntry)),
      first_(first),
      mask_(count - 1),
      stride_bytes_(stride_bytes) {
  const kernel::BufferRingRegistration registration{
      reinterpret_cast<uintptr_t>(ring_.data()), static_cast<uint32_t>(count), kGroup, 0, {}};
  const int result = RetryUntilRefunded(
      [&] { return uring.Register(kernel::kRegisterBufferRing, &registration, 1); });
  if (result < 0) Fail(-result, "registering receive buffers");
  for (size_t id = 0; id < count; id++) GiveBack(id, size_bytes);
  Publish();
}

void ReceiveBuffers::GiveBack(size_t id, size_t size_bytes) {
  kernel::BufferRingEntry& entry = entries()[tail_++ & mask_];
  entry.address = reinterpret_cast<uintptr_t>(first_ + id * stride_bytes_);
  entry.size_bytes = static_cast<uint32_t>(size_bytes);
  entry.id = static_cast<uint16_t>(id);
}

void ReceiveBuffers::Publish() { __atomic_store_n(&entries()->tail, tail_, __ATOMIC_RELEASE); }

}  // namespace dashcached
