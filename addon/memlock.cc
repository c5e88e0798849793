#include "memlock.h"

#include <sys/mman.h>
#include <sys/resource.h>

#include <cstdint>

#include "mapping.h"

namespace dashcached {

// Only trying tells. In a user namespace capget reports CAP_IPC_LOCK, which the kernel ignores.
int TryLockingPastLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_MEMLOCK, &limit) != 0) return errno;
  if (limit.rlim_cur == RLIM_INFINITY) return 0;
  const size_t size_bytes = limit.rlim_cur + PageBytes();
  void* probe = mmap(nullptr, size_bytes, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (probe == MAP_FAILED) return errno;
  const int error = mlock2(probe, size_bytes, MLOCK_ONFAULT) == 0 ? 0 : errno;
  munmap(probe, size_bytes);
  return error;
}

size_t MemlockLimitBytes() {
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  return TryLockingPastLimit() == 0 ? SIZE_MAX : limit.rlim_cur;
}

bool MemlockShare::Claim(size_t size_bytes) {
  size_bytes_ += size_bytes;
  const size_t claimed_bytes = allowance_.claimed_bytes += size_bytes;
  if (claimed_bytes <= MemlockLimitBytes() / allowance_.divisor) return true;
  Release();
  return false;
}

void MemlockShare::Release() {
  allowance_.claimed_bytes -= size_bytes_;
  size_bytes_ = 0;
}

}  // namespace dashcached
