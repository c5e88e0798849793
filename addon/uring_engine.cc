#include "uring_engine.h"

#include <sys/epoll.h>

#include <utility>

#include "errors.h"

namespace dashcached {
namespace {

// In a request's user data, above its token: it is a transfer to or from a file.
constexpr uint64_t kTransferMark = uint64_t{1} << 32;

}  // namespace

UringEngine::UringEngine(Exchange* exchange, uint32_t ignored_features)
    : uring_(ignored_features),
      exchange_(*exchange),
      buffers_(uring_, exchange->buffers, Exchange::kBufferCount, Exchange::kBufferBytes,
               Exchange::kBufferStrideBytes) {}

bool UringEngine::RegisterReadArea(char* address, size_t size_bytes) {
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

void UringEngine::Submit(size_t count) {
  Prepare(count);
  uring_.Submit();
}

size_t UringEngine::Enter(size_t count, double wait_ms, size_t receive_bytes) {
  TakeBackBuffers(receive_bytes);
  Prepare(count);
  uring_.Collect(wait_ms, transfers_in_flight_ > 0);
  uring_.Reap(Exchange::kCompletionCount, [&](const io_uring_cqe& cqe) {
    Exchange::Completion& completion = exchange_.completions[completion_count_++];
    completion = {static_cast<int32_t>(cqe.user_data), cqe.res};
    if ((cqe.user_data & kTransferMark) != 0) transfers_in_flight_--;
    if ((cqe.flags & IORING_CQE_F_BUFFER) != 0) {
      const size_t id = cqe.flags >> IORING_CQE_BUFFER_SHIFT;
      completion.buffer_at = static_cast<int32_t>(id * Exchange::kBufferStrideBytes);
    }
  });
  return completion_count_;
}

void UringEngine::TakeBackBuffers(size_t receive_bytes) {
  for (size_t index = 0; index < completion_count_; index++) {
    const int32_t at = exchange_.completions[index].buffer_at;
    if (at == Exchange::kNoBuffer) continue;
    buffers_.GiveBack(static_cast<size_t>(at) / Exchange::kBufferStrideBytes, receive_bytes);
  }
  buffers_.Publish();
  completion_count_ = 0;
}

void UringEngine::Prepare(size_t count) {
  if (count > Exchange::kSubmissionCount) Fail(EINVAL, "too many submissions");
  // The kernel holds a batch's reads back until its end, and sends take long. Started first, the
  // reads keep the disk busy meanwhile.
  bool has_reads = false;
  for (size_t index = 0; index < count; index++) {
    const Exchange::Operation operation = exchange_.submissions[index].operation();
    if (operation == Exchange::Operation::kRead) has_reads = true;
    if (operation == Exchange::Operation::kSend && std::exchange(has_reads, false)) uring_.Submit();
    PrepareOne(index, uring_.NextEntry());
  }
}

void UringEngine::PrepareOne(size_t index, io_uring_sqe& entry) {
  using Operation = Exchange::Operation;
  const Exchange::Submission& submission = exchange_.submissions[index];
  const Operation operation = submission.operation();
  const uint64_t length = submission.length();
  entry.user_data = static_cast<uint32_t>(submission.token());
  entry.fd = submission.fd();
  entry.off = submission.offset();
  entry.addr = submission.address();
  entry.len = static_cast<uint32_t>(length);
  if (submission.is_for_file()) {
    entry.user_data |= kTransferMark;
    transfers_in_flight_++;
  }

  switch (operation) {
    case Operation::kNothing:
      entry.opcode = IORING_OP_NOP;
      return;
    case Operation::kReceive:
    case Operation::kReceiveWhenReady:
      entry.opcode = IORING_OP_RECV;
      entry.flags = IOSQE_BUFFER_SELECT;
      entry.buf_group = ReceiveBuffers::kGroup;
      entry.len = Exchange::kBufferBytes;
      entry.ioprio = operation == Operation::kReceiveWhenReady ? kernel::kReceivePollFirst : 0;
      return;
    case Operation::kReceiveInto:
      entry.opcode = IORING_OP_RECV;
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
    case Operation::kAwaitDoorbell:
      entry.opcode = IORING_OP_READ;
      return;
    case Operation::kPoll:
    case Operation::kPollShared:
      entry.opcode = IORING_OP_POLL_ADD;
      entry.poll32_events = operation == Operation::kPoll ? EPOLLIN : EPOLLIN | EPOLLEXCLUSIVE;
      return;
    case Operation::kCancel:
      entry.opcode = IORING_OP_ASYNC_CANCEL;
      entry.fd = -1;
      return;
  }
  Fail(EINVAL, "unknown operation");
}

void UringEngine::PrepareSend(size_t index, io_uring_sqe& entry) {
  const size_t first = entry.addr;
  const size_t count = entry.len;
  if (first + count > Exchange::kPieceCount) Fail(EINVAL, "too many pieces");
  entry.msg_flags = MSG_NOSIGNAL;
  if (count == 1) {
    entry.opcode = IORING_OP_SEND;
    entry.addr = Exchange::Whole(exchange_.pieces[first].address);
    entry.len = static_cast<uint32_t>(Exchange::Whole(exchange_.pieces[first].size_bytes));
    return;
  }
  for (size_t at = first; at < first + count; at++) {
    const Exchange::Piece& piece = exchange_.pieces[at];
    vectors_[at] = {reinterpret_cast<void*>(Exchange::Whole(piece.address)),
                    Exchange::Whole(piece.size_bytes)};
  }
  msghdr& message = messages_[index];
  message.msg_iov = vectors_.data() + first;
  message.msg_iovlen = count;
  entry.opcode = IORING_OP_SENDMSG;
  entry.addr = reinterpret_cast<uintptr_t>(&message);
  entry.len = 1;
}

}  // namespace dashcached
