#include "file_lane.h"

#include <fcntl.h>
#include <unistd.h>

#include <numeric>

namespace dashcached {
namespace {

constexpr size_t kThreadsPerFile = 16;

int32_t TransferBlocking(const Exchange::Submission& transfer) {
  using Operation = Exchange::Operation;
  auto* const address = reinterpret_cast<void*>(transfer.address());
  const auto offset = static_cast<off_t>(transfer.offset());
  const size_t length = transfer.length();
  if (transfer.operation() == Operation::kAllocate) {
    return ResultOf(fallocate(transfer.fd(), 0, offset, static_cast<off_t>(length)));
  }
  return ResultOf(transfer.operation() == Operation::kRead
                      ? pread(transfer.fd(), address, length, offset)
                      : pwrite(transfer.fd(), address, length, offset));
}

}  // namespace

FileLane::FileLane(int fd, std::shared_ptr<FinishedJobs> finished)
    : fd_(fd),
      doorbell_fd_(finished->doorbell_fd()),
      threads_("file io", kThreadsPerFile, std::move(finished)),
      free_indices_(AioContext::kDepth) {
  std::iota(free_indices_.begin(), free_indices_.end(), 0);
}

void FileLane::Add(const Exchange::Submission& transfer) {
  if (transfer.operation() == Exchange::Operation::kRead && TakesAio()) {
    waiting_reads_.push_back(transfer);
  } else {
    RunOnThread(transfer);
  }
}

bool FileLane::TakesAio() {
  if (lacks_nowait_ || (aio_ && aio_->error() != 0)) return false;
  if (!waiting_reads_.empty() || (aio_ && aio_->in_flight_count() > 0)) return true;
  // While nothing was in flight, the descriptor may have become another file's. Without O_DIRECT,
  // io_submit would do the whole read before it returned.
  const int flags = fcntl(fd_, F_GETFL);
  if (flags < 0 || (flags & O_DIRECT) == 0) return false;
  if (!aio_) aio_.emplace();
  return aio_->error() == 0;
}

void FileLane::Flush() {
  std::array<iocb, AioContext::kDepth> requests;
  std::array<iocb*, AioContext::kDepth> batch;
  while (!waiting_reads_.empty() && !free_indices_.empty()) {
    size_t count = 0;
    for (; !waiting_reads_.empty() && !free_indices_.empty(); count++) {
      iocb& request = *(batch[count] = &requests[count]) = {};
      request.aio_data = free_indices_.back();
      free_indices_.pop_back();
      const Exchange::Submission& read = reads_[request.aio_data] = waiting_reads_.front();
      waiting_reads_.pop_front();
      request.aio_lio_opcode = IOCB_CMD_PREAD;
      request.aio_rw_flags = RWF_NOWAIT;
      request.aio_fildes = static_cast<uint32_t>(fd_);
      request.aio_buf = read.address();
      request.aio_nbytes = read.length();
      request.aio_offset = static_cast<int64_t>(read.offset());
      request.aio_flags = IOCB_FLAG_RESFD;
      request.aio_resfd = static_cast<uint32_t>(doorbell_fd_);
    }
    // io_submit stops at the first request that it refuses, and says why only if none came before.
    for (size_t started = 0; started < count;) {
      const int result = aio_->Submit(&batch[started], count - started);
      if (result > 0) {
        started += static_cast<size_t>(result);
      } else {
        RetryOnThread(requests[started++].aio_data, result);
      }
    }
  }
}

void FileLane::Reap(std::vector<Exchange::Completion>& completions) {
  if (!aio_) return;
  std::array<io_event, AioContext::kDepth> events;
  const size_t count = aio_->Reap(events.data());
  for (size_t at = 0; at < count; at++) {
    const size_t index = events[at].data;
    const auto result = static_cast<int32_t>(events[at].res);
    // A read that would block partway comes back short, and so needs another try too.
    if (result == -EAGAIN || result == -EOPNOTSUPP ||
        (result >= 0 && static_cast<size_t>(result) < reads_[index].length())) {
      RetryOnThread(index, result);
    } else {
      completions.push_back({reads_[index].token(), result});
      free_indices_.push_back(index);
    }
  }
  if (count > 0) Flush();
}

void FileLane::RetryOnThread(size_t index, int result) {
  if (result == -EOPNOTSUPP) lacks_nowait_ = true;
  RunOnThread(reads_[index]);
  free_indices_.push_back(index);
}

void FileLane::RunOnThread(const Exchange::Submission& transfer) {
  threads_.Post(transfer.token(), [transfer] { return TransferBlocking(transfer); });
}

}  // namespace dashcached
