#pragma once

// Registered buffers, and on recent kernels the rings themselves, count against RLIMIT_MEMLOCK,
// which is shared by all of a user's threads and processes.

#include <atomic>
#include <cerrno>
#include <chrono>
#include <cstddef>
#include <thread>

namespace dashcached {

// Returns 0 if the limit does not bind this process, and otherwise an errno.
int TryLockingPastLimit();

// SIZE_MAX if there is no limit, or this process is exempt from it.
size_t MemlockLimitBytes();

// Something optional, on which a process spends at most the limit over `divisor`.
struct MemlockAllowance {
  const size_t divisor;
  std::atomic<size_t> claimed_bytes{0};
};

// What these leave of the usual 8 MiB holds a smallest ring for each of 256 threads, so that the
// first threads' extras leave room for the last threads' rings.
inline MemlockAllowance read_area_allowance{2};
inline MemlockAllowance roomy_ring_allowance{8};

class MemlockShare {
 public:
  explicit MemlockShare(MemlockAllowance& allowance) : allowance_(allowance) {}
  MemlockShare(const MemlockShare&) = delete;
  MemlockShare& operator=(const MemlockShare&) = delete;
  ~MemlockShare() { Release(); }

  bool Claim(size_t size_bytes);
  void Release();

 private:
  MemlockAllowance& allowance_;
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
