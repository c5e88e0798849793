#include "uring.h"

#include <linux/time_types.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <numeric>

#include "errors.h"
#include "memlock.h"

namespace dashcached {
namespace {

struct QueueSizes {
  uint32_t submissions;
  uint32_t completions;
};

// Neither is a limit on operations in flight: the kernel keeps the completions that overflow.
constexpr QueueSizes kRoomy{256, 2048};
constexpr QueueSizes kOnePageEach{64, 128};
constexpr size_t kRoomyBytes = size_t{52} << 10;
constexpr size_t kRoomyMinMemlockBytes = size_t{8} << 20;

// Longer than any timer, and short enough to count in nanoseconds.
constexpr double kForeverMs = 1e12;

int ResultOf(long returned) { return returned < 0 ? -errno : static_cast<int>(returned); }

int Setup(uint32_t flags, QueueSizes sizes, io_uring_params& params) {
  params = {};
  params.flags = flags | IORING_SETUP_CQSIZE | kernel::kSetupSubmitAll;
  params.cq_entries = sizes.completions;
  return ResultOf(syscall(SYS_io_uring_setup, sizes.submissions, &params));
}

int SetupLargest(uint32_t flags, MemlockShare& share, io_uring_params& params) {
  if (MemlockLimitBytes() >= kRoomyMinMemlockBytes && share.Claim(kRoomyBytes)) {
    const int fd = Setup(flags, kRoomy, params);
    if (fd < 0) share.Release();
    if (fd != -ENOMEM) return fd;
  }
  return RetryUntilRefunded([&] { return Setup(flags, kOnePageEach, params); });
}

int SetupFastest(bool is_blocking, MemlockShare& share, io_uring_params& params) {
  if (!is_blocking) return SetupLargest(0, share, params);
  const int fd =
      SetupLargest(kernel::kSetupSingleIssuer | kernel::kSetupDeferTaskrun, share, params);
  return fd == -EINVAL ? SetupLargest(kernel::kSetupCoopTaskrun, share, params) : fd;
}

}  // namespace

Uring::Uring(bool is_blocking) {
  io_uring_params params;
  fd_ = enter_fd_ = SetupFastest(is_blocking, roomy_share_, params);
  if (fd_ < 0) Fail(-fd_, "io_uring_setup");
  try {
    MapQueues(params);
  } catch (...) {
    Close();
    throw;
  }

  // Otherwise an idle server's cores are reported as waiting for I/O.
  if ((params.features & kernel::kFeatureNoIowait) != 0) enter_flags_ |= kernel::kEnterNoIowait;

  kernel::ResourceUpdate any_index{UINT32_MAX, 0, static_cast<uint64_t>(fd_)};
  if (Register(kernel::kRegisterRingFds, &any_index, 1) == 1) {
    enter_fd_ = static_cast<int>(any_index.index);
    enter_flags_ |= kernel::kEnterRegisteredRing;
  }
}

void Uring::MapQueues(const io_uring_params& params) {
  const size_t sq_bytes = params.sq_off.array + params.sq_entries * sizeof(uint32_t);
  const size_t cq_bytes = params.cq_off.cqes + params.cq_entries * sizeof(io_uring_cqe);
  queues_ = MapRegion(std::max(sq_bytes, cq_bytes), IORING_OFF_SQ_RING);
  entries_ = MapRegion(params.sq_entries * sizeof(io_uring_sqe), IORING_OFF_SQES);

  const auto word = [&](uint32_t at) { return reinterpret_cast<uint32_t*>(queues_.data + at); };
  sq_head_ = word(params.sq_off.head);
  sq_tail_ = word(params.sq_off.tail);
  sq_mask_ = params.sq_entries - 1;
  cq_head_ = word(params.cq_off.head);
  cq_tail_ = word(params.cq_off.tail);
  cq_mask_ = params.cq_entries - 1;
  cqes_ = reinterpret_cast<io_uring_cqe*>(queues_.data + params.cq_off.cqes);
  std::iota(word(params.sq_off.array), word(params.sq_off.array) + params.sq_entries, 0);
}

Uring::Region Uring::MapRegion(size_t size_bytes, uint64_t offset) const {
  void* data = mmap(nullptr, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd_,
                    static_cast<off_t>(offset));
  if (data == MAP_FAILED) Fail(errno, "mapping an io_uring");
  return {static_cast<char*>(data), size_bytes};
}

int Uring::Register(uint32_t opcode, const void* argument, uint32_t count) const {
  return ResultOf(syscall(SYS_io_uring_register, fd_, opcode, argument, count));
}

uint32_t Uring::UnsubmittedCount() const {
  return next_sq_tail_ - __atomic_load_n(sq_head_, __ATOMIC_ACQUIRE);
}

io_uring_sqe& Uring::NextEntry() {
  if (UnsubmittedCount() > sq_mask_) Enter(0);
  io_uring_sqe& entry = reinterpret_cast<io_uring_sqe*>(entries_.data)[next_sq_tail_++ & sq_mask_];
  entry = {};
  return entry;
}

void Uring::Enter(double wait_ms) {
  __atomic_store_n(sq_tail_, next_sq_tail_, __ATOMIC_RELEASE);
  do {
    const int result = EnterOnce(set_aside_.empty() ? wait_ms : 0);
    if (result == -EAGAIN || result == -EBUSY) {
      MakeRoom();
    } else if (result < 0 && result != -ETIME && result != -EINTR) {
      Fail(-result, "io_uring_enter");
    }
  } while (UnsubmittedCount() > 0);
}

int Uring::EnterOnce(double wait_ms) const {
  const uint32_t count = UnsubmittedCount();
  const uint32_t wanted = wait_ms > 0 ? 1 : 0;
  if (wanted == 0 || wait_ms >= kForeverMs) {
    return ResultOf(
        syscall(SYS_io_uring_enter, enter_fd_, count, wanted, enter_flags_, nullptr, size_t{0}));
  }
  const auto wait_ns = static_cast<int64_t>(wait_ms * 1e6);
  const __kernel_timespec timeout{wait_ns / 1'000'000'000, wait_ns % 1'000'000'000};
  const kernel::WaitArgument argument{0, 0, 0, reinterpret_cast<uintptr_t>(&timeout)};
  return ResultOf(syscall(SYS_io_uring_enter, enter_fd_, count, wanted,
                          enter_flags_ | kernel::kEnterExtArg, &argument, sizeof argument));
}

// The kernel is short of memory, or of room for completions.
void Uring::MakeRoom() {
  const size_t count_before = set_aside_.size();
  ReapQueue(SIZE_MAX, [&](const io_uring_cqe& cqe) { set_aside_.push_back(cqe); });
  if (set_aside_.size() == count_before) std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

void Uring::Close() {
  if ((enter_flags_ & kernel::kEnterRegisteredRing) != 0) {
    const kernel::ResourceUpdate update{static_cast<uint32_t>(enter_fd_), 0, 0};
    Register(kernel::kUnregisterRingFds, &update, 1);
  }
  for (const Region& region : {queues_, entries_}) {
    if (region.data != nullptr) munmap(region.data, region.size_bytes);
  }
  close(fd_);
}

}  // namespace dashcached
