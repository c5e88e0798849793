#include "memlock.h"

#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>

namespace dashcached {
namespace {

bool IsExempt() {
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3]{};
  return syscall(SYS_capget, &header, sets) == 0 &&
         (sets[0].effective & CAP_TO_MASK(CAP_IPC_LOCK)) != 0;
}

}  // namespace

size_t MemlockLimitBytes() {
  rlimit limit{};
  getrlimit(RLIMIT_MEMLOCK, &limit);
  return limit.rlim_cur == RLIM_INFINITY || IsExempt() ? SIZE_MAX : limit.rlim_cur;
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
