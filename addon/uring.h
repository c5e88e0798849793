#pragma once

#include <sys/eventfd.h>

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>

#include "epoll.h"
#include "memlock.h"
#include "uring_abi.h"

namespace dashcached {

// The two queues of one io_uring. Only the thread that made it may use it.
class Uring {
 public:
  // It acts as if the kernel lacked `ignored_features`, which are bits of io_uring_params.
  explicit Uring(uint32_t ignored_features = 0);
  Uring(const Uring&) = delete;
  Uring& operator=(const Uring&) = delete;
  ~Uring() { Close(); }

  // Returns a negative errno on failure.
  int Register(uint32_t opcode, const void* argument, uint32_t count) const;

  // A zeroed entry, to be filled in before the next call. A full queue is submitted first.
  io_uring_sqe& NextEntry();

  void Submit() { Enter(0); }

  // Submits every entry, waits up to `wait_ms` (which may be infinite) for a completion, and has
  // the kernel post all that are ready.
  void Collect(double wait_ms, bool awaits_disk);

  template <typename Visitor>
  void Reap(size_t limit, Visitor visit) {
    for (; limit > 0 && !set_aside_.empty(); limit--) {
      visit(set_aside_.front());
      set_aside_.pop_front();
    }
    ReapQueue(limit, visit);
  }

 private:
  struct Region {
    char* data = nullptr;
    size_t size_bytes = 0;
  };

  template <typename Visitor>
  void ReapQueue(size_t limit, Visitor visit) {
    uint32_t head = *cq_head_;
    const uint32_t tail = __atomic_load_n(cq_tail_, __ATOMIC_ACQUIRE);
    for (; limit > 0 && head != tail; limit--, head++) visit(cqes_[head & cq_mask_]);
    __atomic_store_n(cq_head_, head, __ATOMIC_RELEASE);
  }

  // What a thread sleeps on where the ring itself would be counted as waiting for I/O.
  struct IdleWait {
    Descriptor doorbell{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "eventfd"};
    Epoll epoll;
  };

  void PrepareIdleWait();
  void WaitOutsideRing(double wait_ms);
  void Enter(double wait_ms);
  uint32_t PostedCount() const;
  bool HasUnpostedWork() const;
  void MapQueues(const io_uring_params& params);
  Region MapRegion(size_t size_bytes, uint64_t offset) const;
  uint32_t UnsubmittedCount() const;
  int EnterOnce(double wait_ms) const;
  void MakeRoom();
  void Close();

  MemlockShare roomy_share_{roomy_ring_allowance};
  int fd_ = -1;
  // The descriptor, or its index once it is registered, which saves a look-up at each call.
  int enter_fd_ = -1;
  uint32_t enter_flags_ = IORING_ENTER_GETEVENTS;

  std::optional<IdleWait> idle_wait_;

  Region queues_;
  Region entries_;
  const uint32_t* sq_head_ = nullptr;
  uint32_t* sq_tail_ = nullptr;
  const uint32_t* sq_flags_ = nullptr;
  uint32_t* cq_flags_ = nullptr;
  uint32_t sq_mask_ = 0;
  uint32_t next_sq_tail_ = 0;
  uint32_t* cq_head_ = nullptr;
  const uint32_t* cq_tail_ = nullptr;
  uint32_t cq_mask_ = 0;
  const io_uring_cqe* cqes_ = nullptr;
  // Completions taken early, because the kernel would accept nothing more until they were.
  std::deque<io_uring_cqe> set_aside_;
};

}  // namespace dashcached
