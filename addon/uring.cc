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

int Setup(uint32_t flags, QueueSizes sizes, io_uring_params& params) {
  params = {};
  params.flags = flags | IORING_SETUP_CQSIZE | kernel::kSetupSubmitAll | kernel::kSetupTaskrunFlag;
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

// Either way, operations finish only when the thread enters the ring, and never interrupt it.
int SetupFastest(MemlockShare& share, io_uring_params& params) {
  constexpr uint32_t kDeferring = kernel::kSetupSingleIssuer | kernel::kSetupDeferTaskrun;
  const int fd = SetupLargest(kDeferring, share, params);
  return fd == -EINVAL ? SetupLargest(kernel::kSetupCoopTaskrun, share, params) : fd;
}

}  // namespace

Uring::Uring(uint32_t ignored_features) {
  io_uring_params params;
  fd_ = enter_fd_ = SetupFastest(roomy_share_, params);
  if (fd_ < 0) Fail(-fd_, "io_uring_setup");
  try {
    MapQueues(params);
    if ((params.features & ~ignored_features & kernel::kFeatureNoIowait) != 0) {
      enter_flags_ |= kernel::kEnterNoIowait;
    } else {
      PrepareIdleWait();
    }
  } catch (...) {
    Close();
    throw;
  }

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
  sq_flags_ = word(params.sq_off.flags);
  cq_flags_ = word(params.cq_off.flags);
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

void Uring::Collect(double wait_ms, bool awaits_disk) {
  if (wait_ms > 0 && idle_wait_ && !awaits_disk) {
    WaitOutsideRing(wait_ms);
  } else {
    Enter(wait_ms);
  }
  // From Linux 6.13 one call finishes 20 deferred operations at most, and leaves this flag set.
  for (uint32_t before = 0; HasUnpostedWork() && PostedCount() != before;) {
    before = PostedCount();
    Enter(0);
  }
}

// Before Linux 6.15, a thread that sleeps in the ring counts as waiting for I/O, although all that
// it waits for is a client. An idle server would show a core of iowait for each thread.
void Uring::PrepareIdleWait() {
  const int doorbell_fd = idle_wait_.emplace().doorbell.fd();
  __atomic_store_n(cq_flags_, IORING_CQ_EVENTFD_DISABLED, __ATOMIC_RELAXED);
  int result = Register(IORING_REGISTER_EVENTFD, &doorbell_fd, 1);
  if (result == 0) result = idle_wait_->epoll.Add(doorbell_fd, EPOLLIN | EPOLLET);
  if (result < 0) Fail(-result, "registering an eventfd");
}

// The doorbell is switched on before the last look, so whatever that misses will ring it.
void Uring::WaitOutsideRing(double wait_ms) {
  __atomic_store_n(cq_flags_, 0, __ATOMIC_SEQ_CST);
  Enter(0);
  const bool is_idle = PostedCount() == 0 && !HasUnpostedWork() && set_aside_.empty();
  epoll_event event;
  if (is_idle) idle_wait_->epoll.Wait(&event, 1, wait_ms);
  __atomic_store_n(cq_flags_, IORING_CQ_EVENTFD_DISABLED, __ATOMIC_RELAXED);
  if (is_idle) Enter(0);
}

uint32_t Uring::PostedCount() const {
  return __atomic_load_n(cq_tail_, __ATOMIC_ACQUIRE) - *cq_head_;
}

bool Uring::HasUnpostedWork() const {
  return (__atomic_load_n(sq_flags_, __ATOMIC_ACQUIRE) & kernel::kQueueHasTaskWork) != 0;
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
