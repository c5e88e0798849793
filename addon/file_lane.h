#pragma once

#include <array>
#include <cstddef>
#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "aio.h"
#include "engine.h"
#include "helper_threads.h"

namespace dashcached {

// One file's transfers, where there is no io_uring. Each file has its own AIO context and threads,
// so that a disk which hangs stalls no other.
//
// Direct reads go to AIO with RWF_NOWAIT, which makes the kernel refuse one that would block. Those
// go to the threads, with everything else: a write can wait for the filesystem's journal whatever
// its flags say, and writes are few and large.
class FileLane {
 public:
  FileLane(int fd, std::shared_ptr<FinishedJobs> finished);

  // A direct read waits for `Flush`, so that one system call starts many.
  void Add(const Exchange::Submission& transfer);
  void Flush();

  // Appends the direct reads that have finished. The threads' results go to `finished`.
  void Reap(std::vector<Exchange::Completion>& completions);

 private:
  bool TakesAio();
  void RunOnThread(const Exchange::Submission& transfer);
  void RetryOnThread(size_t index, int result);

  const int fd_;
  const int doorbell_fd_;
  HelperThreads threads_;
  std::optional<AioContext> aio_;
  // Set once the filesystem has said that it cannot promise not to block.
  bool lacks_nowait_ = false;
  std::deque<Exchange::Submission> waiting_reads_;
  // Reads in flight, by the index that their completion carries.
  std::array<Exchange::Submission, AioContext::kDepth> reads_{};
  std::vector<size_t> free_indices_;
};

}  // namespace dashcached
