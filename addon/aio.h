#pragma once

#include <linux/aio_abi.h>

#include <cstddef>
#include <cstdint>

namespace dashcached {

// One context of Linux's native asynchronous I/O: see io_submit(2).
class AioContext {
 public:
  // How many operations may be in flight. All of a host's contexts share fs.aio-max-nr, by default
  // 65,536, and few disks take more at once.
  static constexpr size_t kDepth = 128;

  AioContext();
  AioContext(const AioContext&) = delete;
  AioContext& operator=(const AioContext&) = delete;
  ~AioContext();

  // 0, or the errno with which the kernel refused a context or one of the calls that use it.
  int error() const { return error_; }
  size_t in_flight_count() const { return in_flight_count_; }

  // Returns how many were started, or the negative errno with which the first was refused.
  int Submit(iocb** requests, size_t count);

  // Takes the completions that are there, at most kDepth, and never waits.
  size_t Reap(io_event* events);

 private:
  aio_context_t context_ = 0;
  int error_ = 0;
  size_t in_flight_count_ = 0;
};

}  // namespace dashcached
