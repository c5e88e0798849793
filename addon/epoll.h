#pragma once

#include <sys/epoll.h>

#include <cstdint>

#include "descriptor.h"

namespace dashcached {

// Longer than any timer, and short enough to count in nanoseconds.
constexpr double kForeverMs = 1e12;

// An epoll instance, whose events name their descriptor.
class Epoll {
 public:
  // Each returns 0 or a negative errno.
  int Add(int fd, uint32_t events) const { return Control(EPOLL_CTL_ADD, fd, events); }
  int Modify(int fd, uint32_t events) const { return Control(EPOLL_CTL_MOD, fd, events); }
  int Remove(int fd) const { return Control(EPOLL_CTL_DEL, fd, 0); }

  // Returns how many events there are: none if the time ran out, or a signal came.
  int Wait(epoll_event* events, int capacity, double wait_ms);

 private:
  int Control(int action, int fd, uint32_t events) const;

  Descriptor instance_{epoll_create1(EPOLL_CLOEXEC), "epoll_create1"};
  bool has_fine_timeouts_ = true;
};

}  // namespace dashcached
