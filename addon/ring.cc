#include "ring.h"

#include <poll.h>

#include <utility>

#include "errors.h"

namespace dashcached {
namespace {

constexpr int32_t kNoBuffer = -1;

// By way of int64_t, which x86-64 converts to in one instruction.
uint64_t Whole(double number) { return static_cast<uint64_t>(static_cast<int64_t>(number)); }

Exchange::Operation OperationOf(const Exchange::Submission& submission) {
  return static_cast<Exchange::Operation>(Whole(submission.operation));
}

}  // namespace

void Ring::ProvideBuffers(char* first, size_t count, size_t size_bytes, size_t stride_bytes) {
  buffers_.emplace(uring_, first, count, size_bytes, stride_bytes);
}

bool Ring::RegisterReadArea(char* address, size_t size_bytes) {
  const iovec area{address, size_bytes};
  if (!read_area_share_.Claim(size_bytes)) return false;
  if (uring_.Register(IORING_REGISTER_BUFFERS, &area, 1) < 0) {
    read_area_share_.Release();
    return false;
  }
  read_area_start_ = reinterpret_cast<uintptr_t>(address);
  read_area_end_ = read_area_start_ + size_bytes;
  return true;
}

void Ring::Submit(size_t count) {
  Prepare(count);
  uring_.Enter(0);
}

size_t Ring::Enter(size_t count, double wait_ms) {
  TakeBackBuffers();
  Prepare(count);
  uring_.Enter(wait_ms);
  uring_.Reap(Exchange::kCompletionCount, [&](const io_uring_cqe& cqe) {
    const bool has_buffer = (cqe.flags & IORING_CQE_F_BUFFER) != 0;
    exchange_.completions[completion_count_++] = {
        static_cast<int32_t>(cqe.user_data), cqe.res,
        has_buffer ? static_cast<int32_t>(cqe.flags >> IORING_CQE_BUFFER_SHIFT) : kNoBuffer};
  });
  return completion_count_;
}

void Ring::TakeBackBuffers() {
  if (buffers_) {
    for (size_t index = 0; index < completion_count_; index++) {
      const int32_t buffer = exchange_.completions[index].buffer;
      if (buffer != kNoBuffer) buffers_->GiveBack(static_cast<uint16_t>(buffer));
    }
    buffers_->Publish();
  }
  completion_count_ = 0;
}

void Ring::Prepare(size_t count) {
  if (count > Exchange::kSubmissionCount) Fail(EINVAL, "too many submissions");
  // The kernel holds a batch's reads back until its end, and sends take long. Started first, the
  // reads keep the disk busy meanwhile.
  bool has_reads = false;
  for (size_t index = 0; index < count; index++) {
    const Exchange::Operation operation = OperationOf(exchange_.submissions[index]);
    if (operation == Exchange::Operation::kRead) has_reads = true;
    if (operation == Exchange::Operation::kSend && std::exchange(has_reads, false)) uring_.Enter(0);
    PrepareOne(index, uring_.NextEntry());
  }
}

void Ring::PrepareOne(size_t index, io_uring_sqe& entry) {
  using Operation = Exchange::Operation;
  const Exchange::Submission& submission = exchange_.submissions[index];
  const Operation operation = OperationOf(submission);
  const uint64_t length = Whole(submission.length);
  entry.user_data = Whole(submission.token);
  entry.fd = static_cast<int32_t>(submission.fd);
  entry.off = Whole(submission.offset);
  entry.addr = Whole(submission.address);
  entry.len = static_cast<uint32_t>(length);

  switch (operation) {
    case Operation::kNothing:
      entry.opcode = IORING_OP_NOP;
      return;
    case Operation::kReceive:
    case Operation::kReceiveWhenReady:
      if (!buffers_) Fail(EINVAL, "this ring has no receive buffers");
      entry.opcode = IORING_OP_RECV;
      entry.flags = IOSQE_BUFFER_SELECT;
      entry.buf_group = ReceiveBuffers::kGroup;
      entry.len = buffers_->size_bytes();
      entry.ioprio = operation == Operation::kReceiveWhenReady ? kernel::kReceivePollFirst : 0;
      return;
    case Operation::kSend:
      return PrepareSend(index, entry);
    case Operation::kRead: {
      const bool is_fixed = entry.addr >= read_area_start_ && entry.addr + length <= read_area_end_;
      entry.opcode = is_fixed ? IORING_OP_READ_FIXED : IORING_OP_READ;
      return;
    }
    case Operation::kWrite:
      entry.opcode = IORING_OP_WRITE;
      return;
    case Operation::kAllocate:
      // This one takes its length in `addr`, and its mode in `len`.
      entry.opcode = IORING_OP_FALLOCATE;
      entry.addr = length;
      entry.len = 0;
      return;
    case Operation::kPoll:
      entry.opcode = IORING_OP_POLL_ADD;
      entry.poll_events = POLLIN;
      return;
    case Operation::kCancel:
      entry.opcode = IORING_OP_ASYNC_CANCEL;
      return;
  }
  Fail(EINVAL, "unknown operation");
}

void Ring::PrepareSend(size_t index, io_uring_sqe& entry) {
  const size_t first = entry.addr;
  const size_t count = entry.len;
  if (first + count > Exchange::kPieceCount) Fail(EINVAL, "too many pieces");
  entry.msg_flags = MSG_NOSIGNAL;
  if (count == 1) {
    entry.opcode = IORING_OP_SEND;
    entry.addr = Whole(exchange_.pieces[first].address);
    entry.len = static_cast<uint32_t>(Whole(exchange_.pieces[first].size_bytes));
    return;
  }
  for (size_t at = first; at < first + count; at++) {
    const Exchange::Piece& piece = exchange_.pieces[at];
    vectors_[at] = {reinterpret_cast<void*>(Whole(piece.address)), Whole(piece.size_bytes)};
  }
  msghdr& message = messages_[index];
  message.msg_iov = vectors_.data() + first;
  message.msg_iovlen = count;
  entry.opcode = IORING_OP_SENDMSG;
  entry.addr = reinterpret_cast<uintptr_t>(&message);
  entry.len = 1;
}

}  // namespace dashcached
