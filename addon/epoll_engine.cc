#include "epoll_engine.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>

#include "mapping.h"

namespace dashcached {
namespace {

constexpr uint32_t kEndEvents = EPOLLRDHUP | EPOLLHUP | EPOLLERR;
constexpr uint32_t kSocketEvents = EPOLLIN | EPOLLPRI | EPOLLRDHUP | EPOLLET;
// Each write to an eventfd is an edge, so it need never be read.
constexpr uint32_t kDoorbellEvents = EPOLLIN | EPOLLET;
constexpr int kSendFlags = MSG_NOSIGNAL | MSG_DONTWAIT;
constexpr size_t kPiecesPerSendMax = 128;
constexpr size_t kCacheLineBytes = 64;

int SendOne(int fd, iovec piece) {
  return ResultOf(send(fd, piece.iov_base, piece.iov_len, kSendFlags));
}

}  // namespace

EpollEngine::EpollEngine(Exchange* exchange)
    : exchange_(*exchange),
      finished_transfers_(std::make_shared<FinishedJobs>(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))) {
  const int result = epoll_.Add(finished_transfers_->doorbell_fd(), kDoorbellEvents);
  if (result < 0) Fail(-result, "epoll_ctl");
}

void EpollEngine::Submit(size_t count) {
  if (count > Exchange::kSubmissionCount) Fail(EINVAL, "too many submissions");
  // Sends take long. Started first, the transfers keep the disk busy meanwhile.
  StartTransfers(count);
  for (size_t index = 0; index < count; index++) Start(exchange_.submissions[index]);
}

size_t EpollEngine::Enter(size_t count, double wait_ms, size_t receive_bytes) {
  Submit(count);
  ReapTransfers();
  // After sends, asking epoll at once would mostly find nothing, and the next call asks anyway.
  skipped_last_wait_ = !finished_.empty() && !skipped_last_wait_;
  if (!skipped_last_wait_) {
    const bool has_work = !finished_.empty() || !line_.empty();
    const int event_count = epoll_.Wait(events_.data(), events_.size(), has_work ? 0 : wait_ms);
    for (int at = 0; at < event_count; at++) OnEvent(events_[at].data.fd, events_[at].events);
    ReapTransfers();
  }

  const size_t shown_count = std::min(finished_.size(), Exchange::kCompletionCount);
  std::copy_n(finished_.begin(), shown_count, exchange_.completions);
  finished_.erase(finished_.begin(), finished_.begin() + static_cast<ptrdiff_t>(shown_count));
  return Receive(shown_count, receive_bytes);
}

// Closing the descriptor takes it out of the epoll set.
void EpollEngine::Forget(int fd) { WatchOf(fd) = {}; }

EpollEngine::Watch& EpollEngine::WatchOf(int fd) {
  if (fd < 0) Fail(EBADF, "watching a descriptor");
  const auto index = static_cast<size_t>(fd);
  if (index >= watches_.size()) watches_.resize(index + 1);
  return watches_[index];
}

void EpollEngine::StartTransfers(size_t count) {
  for (size_t index = 0; index < count; index++) {
    const Exchange::Submission& transfer = exchange_.submissions[index];
    if (!transfer.is_for_file()) continue;
    const int fd = transfer.fd();
    lanes_.try_emplace(fd, fd, finished_transfers_).first->second.Add(transfer);
  }
  for (auto& [fd, lane] : lanes_) lane.Flush();
}

void EpollEngine::ReapTransfers() {
  for (auto& [fd, lane] : lanes_) lane.Reap(finished_);
  finished_transfers_->MoveTo(finished_);
}

void EpollEngine::Start(const Exchange::Submission& submission) {
  switch (submission.operation()) {
    case Operation::kNothing:
      return finished_.push_back({submission.token(), 0});
    case Operation::kReceive:
    case Operation::kReceiveWhenReady:
    case Operation::kReceiveInto:
      return AwaitInput(submission, kSocketEvents);
    case Operation::kSend:
      return Send(submission);
    case Operation::kRead:
    case Operation::kWrite:
    case Operation::kAllocate:
      return;
    case Operation::kAwaitDoorbell:
      return AwaitInput(submission, kDoorbellEvents);
    case Operation::kPoll:
      return AwaitInput(submission, EPOLLIN);
    case Operation::kPollShared:
      return AwaitInput(submission, EPOLLIN | EPOLLEXCLUSIVE);
    case Operation::kCancel:
      return Cancel(submission);
  }
  Fail(EINVAL, "unknown operation");
}

// Registering reports what is ready already, so no earlier edge is lost.
int EpollEngine::Register(int fd, Watch& watch, uint32_t events) const {
  const uint32_t before = watch.registered_events;
  if ((before & events) == events) return 0;
  const int result = before == 0 ? epoll_.Add(fd, events) : epoll_.Modify(fd, before | events);
  if (result == 0) watch.registered_events |= events;
  return result;
}

void EpollEngine::AwaitInput(const Exchange::Submission& submission, uint32_t events) {
  const int fd = submission.fd();
  Watch& watch = WatchOf(fd);
  const iovec memory{reinterpret_cast<void*>(submission.address()), submission.length()};
  watch.input = {submission.operation(), submission.token(), memory};
  if (const int result = Register(fd, watch, events); result < 0)
    return Finish(watch.input, result);
  if (watch.is_readable) OnReadable(fd, watch);
}

void EpollEngine::Send(const Exchange::Submission& submission) {
  const int fd = submission.fd();
  const size_t first = submission.address();
  const size_t count = std::min<size_t>(submission.length(), kPiecesPerSendMax);
  if (count == 0 || first + count > Exchange::kPieceCount) Fail(EINVAL, "a send's pieces");
  std::array<iovec, kPiecesPerSendMax> pieces;
  for (size_t at = 0; at < count; at++) {
    const auto [address, size_bytes] = exchange_.pieces[first + at];
    pieces[at] = {reinterpret_cast<void*>(Exchange::Whole(address)), Exchange::Whole(size_bytes)};
  }
  msghdr message{};
  message.msg_iov = pieces.data();
  message.msg_iovlen = count;
  int result = count == 1 ? SendOne(fd, pieces[0]) : ResultOf(sendmsg(fd, &message, kSendFlags));
  if (result == -EAGAIN) {
    // A send may be short, so the first piece is all that need be kept.
    Watch& watch = WatchOf(fd);
    result = Register(fd, watch, kSocketEvents | EPOLLOUT);
    if (result == 0) {
      watch.output = {Operation::kSend, submission.token(), pieces[0]};
      return;
    }
  }
  finished_.push_back({submission.token(), result});
}

void EpollEngine::Cancel(const Exchange::Submission& submission) {
  Watch& watch = WatchOf(submission.fd());
  const auto target = static_cast<int32_t>(submission.address());
  if (watch.output && watch.output.token == target) Finish(watch.output, -ECANCELED);
  if (watch.input && watch.input.token == target) {
    if (watch.input.operation >= Operation::kPoll) {
      FinishPoll(submission.fd(), watch, -ECANCELED);
    } else {
      Finish(watch.input, -ECANCELED);
    }
  }
  finished_.push_back({submission.token(), 0});
}

void EpollEngine::Finish(Waiting& waiting, int32_t result) {
  finished_.push_back({waiting.token, result});
  waiting = {};
}

// Left in the set, it would take wake-ups that a thread which is still waiting should have.
void EpollEngine::FinishPoll(int fd, Watch& watch, int32_t result) {
  Finish(watch.input, result);
  epoll_.Remove(fd);
  watch = {};
}

void EpollEngine::OnEvent(int fd, uint32_t events) {
  Watch& watch = WatchOf(fd);
  // The transfers' doorbell, or a closed socket of which a forked child still has a copy.
  if (watch.registered_events == 0) return;
  if (watch.output && (events & (EPOLLOUT | kEndEvents)) != 0) {
    const int result = SendOne(fd, watch.output.memory);
    if (result != -EAGAIN) Finish(watch.output, result);
  }
  if ((events & (EPOLLPRI | kEndEvents)) != 0) watch.stays_readable = true;
  if ((events & ~EPOLLOUT) == 0) return;
  watch.is_readable = true;
  if (watch.input) OnReadable(fd, watch);
}

void EpollEngine::OnReadable(int fd, Watch& watch) {
  if (watch.input.operation >= Operation::kPoll) return FinishPoll(fd, watch, POLLIN);
  if (watch.input.operation == Operation::kAwaitDoorbell) {
    watch.is_readable = false;
    return Finish(watch.input, 0);
  }
  if (!std::exchange(watch.is_in_line, true)) line_.push_back(fd);
}

// Comes last in a call, since JS is done with the buffers only by then. Returns the new count.
size_t EpollEngine::Receive(size_t completion_count, size_t receive_bytes) {
  size_t buffer_at = 0;
  for (size_t left = Exchange::kBufferCount;
       left > 0 && !line_.empty() && completion_count < Exchange::kCompletionCount; left--) {
    const int fd = line_.front();
    line_.pop_front();
    Watch& watch = WatchOf(fd);
    // Its receive may have been cancelled since it joined the line, and the socket closed.
    if (!std::exchange(watch.is_in_line, false) || !watch.input) continue;

    const bool is_shared = watch.input.operation != Operation::kReceiveInto;
    const iovec into =
        is_shared ? iovec{exchange_.buffers + buffer_at, receive_bytes} : watch.input.memory;
    const int result = ResultOf(recv(fd, into.iov_base, into.iov_len, MSG_DONTWAIT));
    const bool is_short = result > 0 && static_cast<size_t>(result) < into.iov_len;
    if (result == -EAGAIN || (is_short && !watch.stays_readable)) watch.is_readable = false;
    if (result == -EAGAIN) continue;

    Exchange::Completion& completion = exchange_.completions[completion_count++];
    completion = {std::exchange(watch.input, {}).token, result};
    if (is_shared && result > 0) {
      completion.buffer_at = static_cast<int32_t>(buffer_at);
      buffer_at += RoundUp(static_cast<size_t>(result), kCacheLineBytes);
    }
  }
  return completion_count;
}

}  // namespace dashcached
