#include "mapping.h"

#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdint>

#include "errors.h"

namespace dashcached {
namespace {

constexpr size_t kHugePageBytes = size_t{2} << 20;
constexpr size_t kMapMaxBytes = size_t{2} << 30;
// MADV_DONTNEED_LOCKED, which C libraries older than Linux 5.18 do not name.
constexpr int kDiscardLocked = 24;
// MADV_POPULATE_WRITE, likewise, before Linux 5.14.
constexpr int kPopulate = 23;

std::atomic<bool> lock_mappings{false};

char* Reserve(size_t size_bytes) {
  void* address = mmap(nullptr, size_bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (address == MAP_FAILED) Fail(errno, "mmap");
  if (lock_mappings && mlock2(address, size_bytes, MLOCK_ONFAULT) != 0) {
    const int error = errno;
    munmap(address, size_bytes);
    Fail(error, "mlock2");
  }
  return static_cast<char*>(address);
}

size_t BytesToBoundary(const char* address, size_t unit) {
  const auto at = reinterpret_cast<uintptr_t>(address);
  return RoundUp(at, unit) - at;
}

}  // namespace

size_t PageBytes() {
  static const auto page_bytes = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  return page_bytes;
}

char* Map(size_t size_bytes, bool huge_pages) {
  if (size_bytes == 0 || size_bytes > kMapMaxBytes) Fail(EINVAL, "a mapping is 1 byte to 2 GiB");
  const size_t length = RoundUp(size_bytes, PageBytes());
  if (!huge_pages) {
    // Where huge pages are the system's default, one touched byte would otherwise cost 2 MiB.
    char* address = Reserve(length);
    ForbidHugePages(address, length);
    return address;
  }
  char* padded = Reserve(length + kHugePageBytes);
  const size_t lead = BytesToBoundary(padded, kHugePageBytes);
  if (lead > 0) munmap(padded, lead);
  munmap(padded + lead + length, kHugePageBytes - lead);
  // Only advice: a kernel built without huge pages refuses it.
  madvise(padded + lead, length, MADV_HUGEPAGE);
  return padded + lead;
}

void Unmap(char* address, size_t size_bytes) {
  if (munmap(address, size_bytes) != 0) Fail(errno, "munmap");
}

void Discard(char* address, size_t size_bytes) {
  const size_t lead = BytesToBoundary(address, PageBytes());
  if (size_bytes < lead + PageBytes()) return;
  const size_t length = (size_bytes - lead) & ~(PageBytes() - 1);
  const int advice = lock_mappings ? kDiscardLocked : MADV_DONTNEED;
  // EINVAL means that the pages are locked, and the kernel will not give them up.
  if (madvise(address + lead, length, advice) != 0 && errno != EINVAL) {
    Fail(errno, "madvise");
  }
}

// Where this fails, the pages still come one by one as they are touched.
void Populate(char* address, size_t size_bytes) { madvise(address, size_bytes, kPopulate); }

void ForbidHugePages(char* address, size_t size_bytes) {
  const size_t into_page = reinterpret_cast<uintptr_t>(address) & (PageBytes() - 1);
  madvise(address - into_page, size_bytes + into_page, MADV_NOHUGEPAGE);
}

void LockFutureMappings() { lock_mappings = true; }

Mapping::~Mapping() { munmap(data_, size_bytes_); }

}  // namespace dashcached
