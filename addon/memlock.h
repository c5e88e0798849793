#pragma once

// Registered buffers, and on recent kernels the rings themselves, count against RLIMIT_MEMLOCK,
// which is shared by all of a user's threads and processes.

#include <cerrno>
#include <chrono>
#include <cstddef>
#include <thread>

namespace dashcached {

// SIZE_MAX if there is no limit, or this process is exempt from it.
size_t MemlockLimitBytes();

// A share of the limit for something optional. All such shares in a process stay within half of
// it, so that the first threads' buffers leave room for the last threads' rings.
class MemlockShare {
 public:
  MemlockShare() = default;
  MemlockShare(const MemlockShare&) = delete;
  MemlockShare& operator=(const MemlockShare&) = delete;
  ~MemlockShare() { Release(); }

  bool Claim(size_t size_bytes);
  void Release();

 private:
  size_t size_bytes_ = 0;
};

// A closed ring is refunded some tens of milliseconds later, so ENOMEM may soon pass.
template <typename SystemCall>
int RetryUntilRefunded(SystemCall call) {
  for (int attempts_left = 25;; attempts_left--) {
    const int result = call();
    if (result != -ENOMEM || attempts_left == 0) return result;
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
}

}  // namespace dashcached
