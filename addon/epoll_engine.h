#pragma once

#include <sys/uio.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "engine.h"
#include "epoll.h"
#include "file_lane.h"

namespace dashcached {

// The engine for wherever io_uring is denied. It tries each operation on a socket at once, and
// keeps it until epoll says that another try is worthwhile. Files go to their lanes.
class EpollEngine : public Engine {
 public:
  explicit EpollEngine(Exchange* exchange);

  void Submit(size_t count) override;
  size_t Enter(size_t count, double wait_ms, size_t receive_bytes) override;
  void Forget(int fd) override;

 private:
  using Operation = Exchange::Operation;

  // An operation that waits for its descriptor, or kNothing.
  struct Waiting {
    Operation operation = Operation::kNothing;
    int32_t token = 0;
    iovec memory{};

    explicit operator bool() const { return operation != Operation::kNothing; }
  };

  // Sockets and the doorbell are registered once, edge-triggered, so this remembers what they last
  // reported. A poll is registered only while it waits.
  struct Watch {
    Waiting input;
    Waiting output;
    uint32_t registered_events = 0;
    bool is_readable = false;
    // A short read usually shows that the socket is drained, which saves a read that finds
    // nothing. It does not if the stream has ended or failed, or holds urgent data.
    bool stays_readable = false;
    bool is_in_line = false;
  };

  Watch& WatchOf(int fd);
  void StartTransfers(size_t count);
  void Start(const Exchange::Submission& submission);
  void AwaitInput(const Exchange::Submission& submission, uint32_t events);
  void Send(const Exchange::Submission& submission);
  void Cancel(const Exchange::Submission& submission);
  int Register(int fd, Watch& watch, uint32_t events) const;
  void Finish(Waiting& waiting, int32_t result);
  void FinishPoll(int fd, Watch& watch, int32_t result);
  void OnEvent(int fd, uint32_t events);
  void OnReadable(int fd, Watch& watch);
  void ReapTransfers();
  size_t Receive(size_t completion_count, size_t receive_bytes);

  Exchange& exchange_;
  Epoll epoll_;
  std::vector<Watch> watches_;
  // Readable sockets with a receive waiting, oldest first.
  std::deque<int> line_;
  // Completions that are yet to be shown to JS.
  std::vector<Exchange::Completion> finished_;
  bool skipped_last_wait_ = false;
  std::array<epoll_event, 512> events_{};

  const std::shared_ptr<FinishedJobs> finished_transfers_;
  std::map<int, FileLane> lanes_;
};

}  // namespace dashcached
