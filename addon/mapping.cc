#include "mapping.h"

#include <sys/mman.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdint>
#include <cstdlib>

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

// Tests set DASHCACHED_PAGE_BYTES, to count and give back memory as on a kernel with larger pages.
size_t FindPageBytes() {
  const auto real_bytes = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  const char* text = getenv("DASHCACHED_PAGE_BYTES");
  const size_t asked_bytes = text == nullptr ? 0 : strtoul(text, nullptr, 10);
  const bool is_power_of_two = (asked_bytes & (asked_bytes - 1)) == 0;
  return is_power_of_two && asked_bytes > real_bytes ? asked_bytes : real_bytes;
}

}  // namespace

size_t PageBytes() {
  static const size_t page_bytes = FindPageBytes();
  return page_bytes;
}

char* Map(size_t size_bytes, bool huge_pages) {
  if (size_bytes == 0 || size_bytes > kMapMaxBytes) Fail(EINVAL, "a mapping is 1 byte to 2 GiB");
  const size_t length = RoundUp(size_bytes, PageBytes());
  const size_t alignment_bytes = huge_pages ? kHugePageBytes : PageBytes();
  char* padded = Reserve(length + alignment_bytes);
  const size_t lead = BytesToBoundary(padded, alignment_bytes);
  if (lead > 0) munmap(padded, lead);
  munmap(padded + lead + length, alignment_bytes - lead);
  // Only advice, which a kernel built without huge pages refuses. Where they are the system's
  // default, one touched byte would cost 2 MiB unless they were forbidden.
  madvise(padded + lead, length, huge_pages ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  return padded + lead;
}

void Unmap(char* address, size_t size_bytes) {
  if (munmap(address, RoundUp(size_bytes, PageBytes())) != 0) Fail(errno, "munmap");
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

Mapping::~Mapping() { munmap(data_, RoundUp(size_bytes_, PageBytes())); }

}  // namespace dashcached
