#include "aio.h"

#include <sys/syscall.h>
#include <unistd.h>

#include <ctime>

#include "errors.h"

namespace dashcached {
namespace {

// A context is the address of this ring, which the kernel maps for us (fs/aio.c). Reading it saves
// a system call in each turn. The manual does not describe it, so its magic number is checked.
struct CompletionRing {
  static constexpr uint32_t kMagic = 0xa10a10a1;

  uint32_t id, capacity, head, tail;
  uint32_t magic, compatible_features, incompatible_features, header_bytes;

  bool is_understood() const { return magic == kMagic && incompatible_features == 0; }
  const io_event* events() const { return reinterpret_cast<const io_event*>(this + 1); }
};

int GetEvents(aio_context_t context, io_event* events, size_t capacity) {
  timespec no_wait{};
  return ResultOf(syscall(SYS_io_getevents, context, 0L, capacity, events, &no_wait));
}

}  // namespace

AioContext::AioContext() {
  io_event none;
  // A filter may allow one of the calls and not another, so this makes them all.
  int result = ResultOf(syscall(SYS_io_setup, kDepth, &context_));
  if (result == 0) result = Submit(nullptr, 0);
  if (result == 0) result = GetEvents(context_, &none, 1);
  error_ = -result;
}

// io_destroy waits for what is in flight, and a dead disk would then keep the thread from ending.
AioContext::~AioContext() {
  if (context_ != 0 && in_flight_count_ == 0) syscall(SYS_io_destroy, context_);
}

int AioContext::Submit(iocb** requests, size_t count) {
  const int result = ResultOf(syscall(SYS_io_submit, context_, count, requests));
  if (result > 0) in_flight_count_ += static_cast<size_t>(result);
  return result;
}

size_t AioContext::Reap(io_event* events) {
  if (in_flight_count_ == 0) return 0;
  auto& ring = *reinterpret_cast<CompletionRing*>(context_);
  size_t count = 0;
  if (ring.is_understood()) {
    uint32_t head = ring.head;
    const uint32_t tail = __atomic_load_n(&ring.tail, __ATOMIC_ACQUIRE);
    for (; head != tail; head = (head + 1) % ring.capacity) events[count++] = ring.events()[head];
    __atomic_store_n(&ring.head, head, __ATOMIC_RELEASE);
  } else {
    const int result = GetEvents(context_, events, kDepth);
    if (result < 0 && result != -EINTR) Fail(-result, "io_getevents");
    if (result > 0) count = static_cast<size_t>(result);
  }
  in_flight_count_ -= count;
  return count;
}

}  // namespace dashcached
