#include <malloc.h>

#include <algorithm>
#include <cstring>

#include "binding.h"
#include "crc32c.h"
#include "exports.h"
#include "mapping.h"

namespace dashcached {
namespace {

Napi::Value View(Napi::Value address, size_t size_bytes) {
  const Napi::Env env = address.Env();
  return Napi::ArrayBuffer::New(env, binding::FromJs<char*>(env, address), size_bytes);
}

Napi::Value ViewSlots(Napi::Env env) {
  return Napi::ArrayBuffer::New(env, binding::slots, sizeof binding::slots);
}

// Past 2 KiB glibc copies with `rep movsb`, which on AMD Zen 3 is fifteen times slower when the
// target lies just past the source in its page. That is where a value goes between a flash record
// and a reply, since their heads are of nearly one length.
void Copy(uint8_t* to, const uint8_t* from, size_t size_bytes) {
  constexpr size_t kAliasPeriodBytes = 4096;
  constexpr size_t kAliasWindowBytes = 64;
  constexpr size_t kPieceBytes = 2048;
  const size_t ahead_bytes = reinterpret_cast<uintptr_t>(to) - reinterpret_cast<uintptr_t>(from);
  if (ahead_bytes % kAliasPeriodBytes >= kAliasWindowBytes || ahead_bytes < size_bytes) {
    std::memmove(to, from, size_bytes);
    return;
  }
  for (size_t at = 0; at < size_bytes; at += kPieceBytes) {
    std::memmove(to + at, from + at, std::min(kPieceBytes, size_bytes - at));
  }
}

// The end of a read under a sequence lock. The fence keeps the copy's loads, and those that JS made
// before the call, ahead of the load of the version.
bool CopyIfUnchanged(uint8_t* to, const uint8_t* from, size_t size_bytes, const int32_t* version,
                     int32_t expected) {
  if (size_bytes > 0) Copy(to, from, size_bytes);
  __atomic_thread_fence(__ATOMIC_ACQUIRE);
  return __atomic_load_n(version, __ATOMIC_RELAXED) == expected;
}

void Prefetch(const double* addresses, size_t count) {
  for (size_t index = 0; index < count; index++) {
    __builtin_prefetch(reinterpret_cast<const void*>(static_cast<int64_t>(addresses[index])));
  }
}

// Other C libraries give freed pages back unasked.
void TrimMalloc() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

// JS keeps checksums signed, because V8 holds those without boxing them.
template <uint32_t (*kChecksum)(uint32_t, const uint8_t*, size_t)>
int32_t Signed(int32_t seed, const uint8_t* data, size_t size_bytes) {
  return static_cast<int32_t>(kChecksum(static_cast<uint32_t>(seed), data, size_bytes));
}

// The sum is taken from the source, which is in the cache. Reading the copy back would wait for
// its stores, so the next append's lines are also asked for now.
int32_t AppendChecked(int32_t seed, uint8_t* head, size_t head_bytes, const uint8_t* from,
                      size_t size_bytes) {
  constexpr size_t kLineBytes = 64;
  constexpr size_t kAheadMaxBytes = 1024;
  uint8_t* const to = head + head_bytes;
  const uint32_t of_head = Crc32c(static_cast<uint32_t>(seed), head, head_bytes);
  Copy(to, from, size_bytes);
  const uint32_t checksum = Crc32c(of_head, from, size_bytes);
  for (size_t at = 0; at < std::min(size_bytes, kAheadMaxBytes); at += kLineBytes) {
    __builtin_prefetch(to + size_bytes + kLineBytes + at, 1);
  }
  return static_cast<int32_t>(checksum);
}

}  // namespace

void ExportMemory(Napi::Env env, Napi::Object exports) {
  exports.Set("slots", ViewSlots(env));
  Export<Map>(env, exports, "map");
  Export<Unmap>(env, exports, "unmap");
  Export<Discard>(env, exports, "discard");
  Export<Populate>(env, exports, "populate");
  Export<ForbidHugePages>(env, exports, "forbidHugePages");
  Export<TrimMalloc>(env, exports, "trimMalloc");
  Export<View>(env, exports, "view");
  ExportQuick<Copy>(env, exports, "copy");
  ExportQuick<CopyIfUnchanged>(env, exports, "copyIfUnchanged");
  ExportQuick<AppendChecked>(env, exports, "appendChecked");
  ExportQuick<Prefetch>(env, exports, "prefetch");
  ExportQuick<Signed<Crc32c>>(env, exports, "crc32c");
  Export<Signed<Crc32cPortable>>(env, exports, "crc32cPortable");
}

}  // namespace dashcached
