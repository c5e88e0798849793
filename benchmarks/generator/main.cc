// A load generator for the Memcached text protocol that checks every byte of every reply.
// It prints its running tally as a line of JSON at the start, twice a second, and at the end.
// SIGTERM ends a run in good order. The exit status is 1 after a wrong reply, 2 after other faults.

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <chrono>
#include <csignal>
#include <ctime>
#include <deque>

#include "replies.h"
#include "requests.h"
#include "ring.h"

namespace {

constexpr double kProgressSeconds = 0.5;
constexpr int kPatienceSeconds = 60;

volatile std::sig_atomic_t stop_requested = 0;

double NowSeconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

double CpuSeconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

int Connect(const Options& options) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  const int status = getaddrinfo(options.host.c_str(), options.port.c_str(), &hints, &found);
  if (status != 0) Fail("Cannot resolve " + options.host + ": " + gai_strerror(status));
  for (const addrinfo* address = found; address != nullptr; address = address->ai_next) {
    const int fd = socket(address->ai_family, SOCK_STREAM, 0);
    if (fd < 0) continue;
    if (connect(fd, address->ai_addr, address->ai_addrlen) == 0) {
      const int enabled = 1;
      setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &enabled, sizeof enabled);
      freeaddrinfo(found);
      return fd;
    }
    close(fd);
  }
  FailWithErrno("connect to " + options.host + ":" + options.port);
}

struct Connection {
  int socket = -1;
  Batch batch;
  bool sending = false;
  /** The start of a reply whose end has not arrived. */
  std::string partial;
};

/** Keeps one batch in flight on each connection, or as many as the rate calls for. */
class Run {
 public:
  explicit Run(const Options& options)
      : options_(options),
        values_(options),
        ledger_(options.ledger_path, options.first_key + options.keys),
        writer_(options, values_, ledger_),
        checker_(options, values_, ledger_, tally_),
        ring_(2 * options.connections),
        connections_(options.connections) {
    for (uint32_t index = 0; index < options.connections; index++) {
      connections_[index].socket = Connect(options);
      ring_.Receive(connections_[index].socket, Tag(index, false));
      idle_.push_back(index);
    }
  }

  void Execute() {
    start_ = now_ = heard_ = NowSeconds();
    cpu_at_start_ = CpuSeconds();
    double next_progress = now_;
    while (WantsMore() || idle_.size() < connections_.size()) {
      if (now_ >= next_progress) {
        PrintTally();
        next_progress = now_ + kProgressSeconds;
      }
      while (WantsMore() && !idle_.empty() && NextDue() <= now_) SendBatch();
      ring_.Turn(WantsMore() && !idle_.empty() ? NextDue() - now_ : kProgressSeconds);
      now_ = NowSeconds();
      ring_.Drain([this](const io_uring_cqe& cqe, std::string_view in) { Complete(cqe, in); });
      if (idle_.size() == connections_.size()) heard_ = now_;
      if (now_ - heard_ > kPatienceSeconds) {
        Fail("The server has been silent for " + std::to_string(kPatienceSeconds) + " s");
      }
    }
    PrintTally();
  }

 private:
  static uint64_t Tag(uint32_t index, bool is_send) { return uint64_t{index} * 2 + is_send; }

  void PrintTally() const { tally_.Print(now_ - start_, CpuSeconds() - cpu_at_start_); }

  bool WantsMore() const {
    return stop_requested == 0 && issued_ < options_.requests && now_ - start_ < options_.seconds;
  }

  /** A paced run keeps its timetable however late the server is, so a stall counts in full. */
  double NextDue() const {
    return options_.rate > 0 ? start_ + static_cast<double>(issued_) / options_.rate : now_;
  }

  void SendBatch() {
    const uint32_t index = idle_.front();
    idle_.pop_front();
    Connection& connection = connections_[index];
    Batch& batch = connection.batch;
    const uint64_t count = std::min<uint64_t>(options_.depth, options_.requests - issued_);
    batch.due_seconds = NextDue();
    writer_.Compose(batch, index, count);
    issued_ += count;
    connection.sending = true;
    ring_.Send(connection.socket, batch.buffer.data(), batch.length_bytes, Tag(index, true));
  }

  void Complete(const io_uring_cqe& cqe, std::string_view received) {
    const auto index = static_cast<uint32_t>(cqe.user_data / 2);
    Connection& connection = connections_[index];
    const bool was_busy = IsBusy(connection);
    heard_ = now_;
    if (cqe.user_data == Tag(index, true)) {
      if (cqe.res < 0) FailWithErrno("send", -cqe.res);
      if (static_cast<size_t>(cqe.res) < connection.batch.length_bytes) Fail("A send was cut off");
      connection.sending = false;
    } else {
      if (cqe.res == 0) Fail("The server closed a connection");
      if (cqe.res < 0 && cqe.res != -ENOBUFS) FailWithErrno("receive", -cqe.res);
      Consume(connection, received);
      if ((cqe.flags & IORING_CQE_F_MORE) == 0) ring_.Receive(connection.socket, cqe.user_data);
    }
    if (was_busy && !IsBusy(connection)) idle_.push_back(index);
  }

  static bool IsBusy(const Connection& connection) {
    return connection.sending || !connection.batch.IsAnswered();
  }

  void Consume(Connection& connection, std::string_view received) {
    std::string& partial = connection.partial;
    if (partial.empty()) {
      partial = received.substr(checker_.Check(connection.batch, received, now_));
    } else {
      partial += received;
      partial.erase(0, checker_.Check(connection.batch, partial, now_));
    }
  }

  const Options& options_;
  Values values_;
  Ledger ledger_;
  Tally tally_;
  RequestWriter writer_;
  ReplyChecker checker_;
  Ring ring_;
  std::vector<Connection> connections_;
  std::deque<uint32_t> idle_;
  uint64_t issued_ = 0;
  double start_ = 0, now_ = 0, heard_ = 0, cpu_at_start_ = 0;
};

}  // namespace

int main(int count, char** words) {
  std::signal(SIGTERM, [](int) { stop_requested = 1; });
  const Options options = ParseOptions(count, words);
  Run(options).Execute();
}
