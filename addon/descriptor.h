#pragma once

#include <unistd.h>

#include <cerrno>
#include <utility>

#include "errors.h"

namespace dashcached {

// Owns a file descriptor.
class Descriptor {
 public:
  // Takes the result of the system call named `what`, and throws if that failed.
  Descriptor(int fd, const char* what) : fd_(fd) {
    if (fd_ < 0) Fail(errno, what);
  }
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }

  int fd() const { return fd_; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  int fd_;
};

}  // namespace dashcached
