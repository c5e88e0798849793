#pragma once

#include <sys/eventfd.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "descriptor.h"
#include "engine.h"

namespace dashcached {

// Where helper threads leave their results for the one thread that asked for the work.
class FinishedJobs {
 public:
  // Takes over an eventfd, which it rings when there is something new.
  explicit FinishedJobs(int doorbell_fd) : doorbell_(doorbell_fd, "eventfd") {}

  int doorbell_fd() const { return doorbell_.fd(); }

  void Add(Exchange::Completion completion);

  // Appends what has finished. It takes no lock if that is nothing.
  void MoveTo(std::vector<Exchange::Completion>& completions);

 private:
  Descriptor doorbell_;
  std::mutex mutex_;
  std::vector<Exchange::Completion> completions_;
  std::atomic<bool> has_any_{false};
};

// Runs jobs that may block, or take long, away from a shard's thread. Threads start as they are
// needed and end when idle. Nothing waits for them, since one may be stuck on a dead disk.
class HelperThreads {
 public:
  HelperThreads(const char* name, size_t max_count, std::shared_ptr<FinishedJobs> finished);
  HelperThreads(const HelperThreads&) = delete;
  HelperThreads& operator=(const HelperThreads&) = delete;
  // Drops the jobs that have not begun.
  ~HelperThreads();

  // The job's result comes to `finished` under this token.
  void Post(int32_t token, std::function<int32_t()> job);

 private:
  struct State;
  static void Work(const std::shared_ptr<State>& state);

  const size_t max_count_;
  const std::shared_ptr<State> state_;
};

}  // namespace dashcached
