#pragma once

#include <linux/io_uring.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "fail.h"

/** An io_uring for sockets: sends, and multishot receives into a shared pool of buffers. */
class Ring {
 public:
  /** `capacity` bounds the operations queued between two calls of `Turn`. */
  explicit Ring(uint32_t capacity) {
    io_uring_params params{};
    params.flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_CQSIZE;
    params.cq_entries = 2 * capacity + kBuffers;
    fd_ = static_cast<int>(syscall(__NR_io_uring_setup, capacity, &params));
    if (fd_ < 0) FailWithErrno("set up io_uring, which the generator needs as of Linux 6.1");

    const size_t rings_bytes = std::max(params.sq_off.array + params.sq_entries * sizeof(uint32_t),
                                        params.cq_off.cqes + params.cq_entries * sizeof(*cqes_));
    char* rings = Map<char>(rings_bytes, fd_, IORING_OFF_SQ_RING);
    const auto word = [rings](uint32_t offset) {
      return reinterpret_cast<uint32_t*>(rings + offset);
    };
    sqes_ = Map<io_uring_sqe>(params.sq_entries, fd_, IORING_OFF_SQES);
    cqes_ = reinterpret_cast<io_uring_cqe*>(rings + params.cq_off.cqes);
    sq_head_ = word(params.sq_off.head);
    sq_tail_ = word(params.sq_off.tail);
    cq_head_ = word(params.cq_off.head);
    cq_tail_ = word(params.cq_off.tail);
    sq_mask_ = params.sq_entries - 1;
    cq_mask_ = params.cq_entries - 1;
    for (uint32_t i = 0; i < params.sq_entries; i++) word(params.sq_off.array)[i] = i;
    RegisterBuffers();
  }

  void Send(int socket, const char* bytes, size_t length, uint64_t tag) {
    io_uring_sqe& sqe = Queue(IORING_OP_SEND, socket, tag);
    sqe.addr = reinterpret_cast<uintptr_t>(bytes);
    sqe.len = static_cast<uint32_t>(length);
    sqe.msg_flags = MSG_NOSIGNAL | MSG_WAITALL;
  }

  /** A standing receive goes on until a completion lacks IORING_CQE_F_MORE. */
  void Receive(int socket, uint64_t tag, bool is_standing) {
    io_uring_sqe& sqe = Queue(IORING_OP_RECV, socket, tag);
    sqe.ioprio = is_standing ? IORING_RECV_MULTISHOT : 0;
    sqe.flags = IOSQE_BUFFER_SELECT;
  }

  /** Submits what is queued, and waits for a completion, a signal or the timeout. */
  void Turn(double timeout_seconds) {
    __kernel_timespec timeout{0, static_cast<int64_t>(std::clamp(timeout_seconds, 0.0, 0.1) * 1e9)};
    io_uring_getevents_arg wait{};
    wait.ts = reinterpret_cast<uintptr_t>(&timeout);
    __atomic_store_n(sq_tail_, queued_, __ATOMIC_RELEASE);
    const uint32_t unsent = queued_ - __atomic_load_n(sq_head_, __ATOMIC_ACQUIRE);
    const uint32_t flags = IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG;
    if (syscall(__NR_io_uring_enter, fd_, unsent, 1, flags, &wait, sizeof wait) >= 0) return;
    if (errno != ETIME && errno != EINTR) FailWithErrno("enter io_uring");
  }

  /** Calls `handle(completion, received)` for each completion. The bytes last for that call. */
  template <typename Handler>
  void Drain(Handler handle) {
    const uint32_t tail = __atomic_load_n(cq_tail_, __ATOMIC_ACQUIRE);
    for (uint32_t head = *cq_head_; head != tail; head++) {
      const io_uring_cqe& cqe = cqes_[head & cq_mask_];
      const bool has_buffer = (cqe.flags & IORING_CQE_F_BUFFER) != 0;
      const auto buffer = static_cast<uint16_t>(cqe.flags >> IORING_CQE_BUFFER_SHIFT);
      handle(cqe, std::string_view(BufferAt(buffer), has_buffer ? std::max(cqe.res, 0) : 0));
      if (has_buffer) Offer(buffer);
    }
    __atomic_store_n(cq_head_, tail, __ATOMIC_RELEASE);
  }

 private:
  static constexpr uint16_t kBuffers = 256;
  /** Not a power of two, or the starts of all buffers would compete for the same cache sets. */
  static constexpr uint32_t kBufferBytes = 32 * 1024 + 192;

  template <typename T>
  static T* Map(size_t count, int fd = -1, off_t offset = 0) {
    const int flags = MAP_POPULATE | (fd < 0 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED);
    void* memory = mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE, flags, fd, offset);
    if (memory == MAP_FAILED) FailWithErrno("map memory for io_uring");
    return static_cast<T*>(memory);
  }

  void RegisterBuffers() {
    pool_ = Map<char>(size_t{kBuffers} * kBufferBytes);
    offers_ = Map<io_uring_buf>(kBuffers);
    io_uring_buf_reg registration{};
    registration.ring_addr = reinterpret_cast<uintptr_t>(offers_);
    registration.ring_entries = kBuffers;
    if (syscall(__NR_io_uring_register, fd_, IORING_REGISTER_PBUF_RING, &registration, 1) < 0) {
      FailWithErrno("register receive buffers");
    }
    for (uint16_t buffer = 0; buffer < kBuffers; buffer++) Offer(buffer);
  }

  char* BufferAt(uint16_t buffer) const { return pool_ + size_t{buffer} * kBufferBytes; }

  void Offer(uint16_t buffer) {
    io_uring_buf& offer = offers_[offered_++ % kBuffers];
    offer.addr = reinterpret_cast<uintptr_t>(BufferAt(buffer));
    offer.len = kBufferBytes;
    offer.bid = buffer;
    // The kernel keeps the ring's tail in the first entry's spare field.
    __atomic_store_n(&offers_[0].resv, offered_, __ATOMIC_RELEASE);
  }

  io_uring_sqe& Queue(uint8_t opcode, int socket, uint64_t tag) {
    io_uring_sqe& sqe = sqes_[queued_++ & sq_mask_];
    std::memset(&sqe, 0, sizeof sqe);
    sqe.opcode = opcode;
    sqe.fd = socket;
    sqe.user_data = tag;
    return sqe;
  }

  int fd_;
  io_uring_sqe* sqes_;
  io_uring_cqe* cqes_;
  uint32_t *sq_head_, *sq_tail_, *cq_head_, *cq_tail_;
  uint32_t sq_mask_, cq_mask_, queued_ = 0;
  char* pool_ = nullptr;
  io_uring_buf* offers_ = nullptr;
  uint16_t offered_ = 0;
};
