#include "epoll.h"

#include <linux/time_types.h>

#include <algorithm>
#include <climits>
#include <cmath>

namespace dashcached {
namespace {

// epoll_pwait2, from Linux 5.11. Its number is the same on every architecture.
constexpr long kEpollPwait2 = 441;

}  // namespace

int Epoll::Control(int action, int fd, uint32_t events) const {
  epoll_event event{};
  event.events = events;
  event.data.fd = fd;
  return ResultOf(epoll_ctl(instance_.fd(), action, fd, &event));
}

int Epoll::Wait(epoll_event* events, int capacity, double wait_ms) {
  int result;
  if (wait_ms > 0 && wait_ms < kForeverMs && has_fine_timeouts_) {
    const auto wait_ns = static_cast<int64_t>(wait_ms * 1e6);
    const __kernel_timespec timeout{wait_ns / 1'000'000'000, wait_ns % 1'000'000'000};
    result = ResultOf(
        syscall(kEpollPwait2, instance_.fd(), events, capacity, &timeout, nullptr, size_t{0}));
    // A seccomp profile that is older than the call refuses it with either.
    if (result == -ENOSYS || result == -EPERM) {
      has_fine_timeouts_ = false;
      return Wait(events, capacity, wait_ms);
    }
  } else {
    const double whole_ms = std::clamp<double>(std::ceil(wait_ms), 0, INT_MAX);
    const int timeout_ms = wait_ms >= kForeverMs ? -1 : static_cast<int>(whole_ms);
    result = ResultOf(epoll_wait(instance_.fd(), events, capacity, timeout_ms));
  }
  if (result < 0 && result != -EINTR) Fail(-result, "epoll_wait");
  return std::max(result, 0);
}

}  // namespace dashcached
