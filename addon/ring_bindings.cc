#include <deque>

#include "binding.h"
#include "exports.h"
#include "ring.h"

namespace dashcached {
namespace {

void Delete(void* ring) { delete static_cast<Ring*>(ring); }

// The hook closes the ring of a thread that is terminated, or dies of an exception.
Ring* Create(bool is_blocking, Napi::Value exchange) {
  if (!exchange.IsArrayBuffer()) Fail(EINVAL, "expected an ArrayBuffer");
  auto memory = exchange.As<Napi::ArrayBuffer>();
  if (memory.ByteLength() != sizeof(Exchange)) Fail(EINVAL, "the addon is stale: rebuild it");
  auto* ring = new Ring(is_blocking, static_cast<Exchange*>(memory.Data()));
  napi_add_env_cleanup_hook(exchange.Env(), Delete, ring);
  return ring;
}

void Destroy(Napi::Value handle) {
  auto* ring = binding::FromJs<Ring*>(handle.Env(), handle);
  napi_remove_env_cleanup_hook(handle.Env(), Delete, ring);
  Delete(ring);
}

// A filter may allow one of the three system calls and not another, so this makes them all.
void Probe(size_t ring_count) {
  char byte;
  std::deque<Uring> rings;
  std::deque<ReceiveBuffers> buffers;
  while (rings.size() < ring_count) {
    Uring& uring = rings.emplace_back(true);
    buffers.emplace_back(uring, &byte, 1, 1, 1);
    uring.Enter(0);
  }
}

int32_t Descriptor(const Ring* ring) { return ring->fd(); }

void ProvideBuffers(Ring* ring, char* first, size_t count, size_t size_bytes, size_t stride_bytes) {
  ring->ProvideBuffers(first, count, size_bytes, stride_bytes);
}

bool RegisterReadArea(Ring* ring, char* address, size_t size_bytes) {
  return ring->RegisterReadArea(address, size_bytes);
}

void Submit(Ring* ring, size_t count) { ring->Submit(count); }

int32_t Enter(Ring* ring, size_t count, double wait_ms) {
  return static_cast<int32_t>(ring->Enter(count, wait_ms));
}

}  // namespace

void ExportRing(Napi::Env env, Napi::Object exports) {
  Export<Create>(env, exports, "createRing");
  Export<Destroy>(env, exports, "destroyRing");
  Export<Probe>(env, exports, "probeRings");
  Export<Descriptor>(env, exports, "ringFd");
  Export<ProvideBuffers>(env, exports, "provideBuffers");
  Export<RegisterReadArea>(env, exports, "registerReadArea");
  Export<Submit>(env, exports, "submitRing");
  Export<Enter>(env, exports, "enterRing");
}

}  // namespace dashcached
