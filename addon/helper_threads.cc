#include "helper_threads.h"

#include <pthread.h>

#include <chrono>
#include <condition_variable>
#include <deque>
#include <thread>

namespace dashcached {
namespace {

constexpr std::chrono::seconds kIdleLifetime{10};

}  // namespace

void FinishedJobs::Add(Exchange::Completion completion) {
  std::unique_lock lock(mutex_);
  completions_.push_back(completion);
  const bool is_first = !has_any_.exchange(true);
  lock.unlock();
  if (is_first) eventfd_write(doorbell_.fd(), 1);
}

void FinishedJobs::MoveTo(std::vector<Exchange::Completion>& completions) {
  if (!has_any_) return;
  const std::lock_guard lock(mutex_);
  completions.insert(completions.end(), completions_.begin(), completions_.end());
  completions_.clear();
  has_any_ = false;
}

struct HelperThreads::State {
  struct Job {
    int32_t token;
    std::function<int32_t()> run;
  };

  const char* name;
  std::shared_ptr<FinishedJobs> finished;
  std::mutex mutex;
  std::condition_variable changed;
  std::deque<Job> jobs;
  size_t thread_count = 0;
  size_t busy_count = 0;
  bool is_closed = false;
};

HelperThreads::HelperThreads(const char* name, size_t max_count,
                             std::shared_ptr<FinishedJobs> finished)
    : max_count_(max_count), state_(std::make_shared<State>()) {
  state_->name = name;
  state_->finished = std::move(finished);
}

HelperThreads::~HelperThreads() {
  const std::lock_guard lock(state_->mutex);
  state_->is_closed = true;
  state_->jobs.clear();
  state_->changed.notify_all();
}

void HelperThreads::Post(int32_t token, std::function<int32_t()> job) {
  State& state = *state_;
  std::unique_lock lock(state.mutex);
  if (state.busy_count + state.jobs.size() >= state.thread_count &&
      state.thread_count < max_count_) {
    try {
      std::thread(Work, state_).detach();
      state.thread_count++;
    } catch (const std::system_error&) {
      // The process is at its limit of threads. Those that it has will get to the job.
      if (state.thread_count == 0) return state.finished->Add({token, -ENOMEM});
    }
  }
  state.jobs.push_back({token, std::move(job)});
  lock.unlock();
  state.changed.notify_one();
}

void HelperThreads::Work(const std::shared_ptr<State>& state) {
  pthread_setname_np(pthread_self(), state->name);
  std::unique_lock lock(state->mutex);
  const auto has_news = [&] { return state->is_closed || !state->jobs.empty(); };
  while (state->changed.wait_for(lock, kIdleLifetime, has_news) && !state->is_closed) {
    State::Job job = std::move(state->jobs.front());
    state->jobs.pop_front();
    state->busy_count++;
    lock.unlock();
    const int32_t result = job.run();
    job.run = nullptr;
    state->finished->Add({job.token, result});
    lock.lock();
    state->busy_count--;
  }
  state->thread_count--;
}

}  // namespace dashcached
