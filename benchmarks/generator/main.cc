// A load generator for the Memcached text protocol that checks every byte of every reply.
// It prints its running tally as a line of JSON at the start, twice a second, and at the end.
// SIGTERM ends a run in good order. The exit status is 1 after a wrong reply, 2 after other faults.

#include <csignal>
#include <ctime>
#include <deque>
#include <memory>

#include "dialer.h"
#include "replies.h"
#include "requests.h"
#include "ring.h"
#include "tls.h"

namespace {

constexpr double kProgressSeconds = 0.5;
constexpr int kPatienceSeconds = 60;

volatile std::sig_atomic_t stop_requested = 0;

double SecondsOn(clockid_t clock) {
  timespec time{};
  if (clock_gettime(clock, &time) != 0) FailWithErrno("read a clock");
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec) / 1e9;
}

struct Connection {
  int socket = -1;
  Batch batch;
  /** Of the send that is in flight, or 0. */
  size_t sending_bytes = 0;
  /** The start of a reply whose end has not arrived. */
  std::string partial;
  std::unique_ptr<TlsSession> tls;
};

/** Keeps one batch in flight on each connection, or as many as the rate calls for. */
class Run {
 public:
  explicit Run(const Options& options)
      : options_(options),
        dialer_(options),
        values_(options),
        ledger_(options.ledger_path, options.first_key + options.keys),
        writer_(options, values_, ledger_),
        checker_(options, values_, ledger_, tally_),
        ring_(2 * options.connections),
        connections_(options.connections) {
    const int error = clock_getcpuclockid(options.server_pid, &server_clock_);
    if (error != 0) FailWithErrno("find the server's process", error);
    for (uint32_t index = 0; index < options.connections; index++) {
      if (!options.reconnect) Open(index);
      idle_.push_back(index);
    }
  }

  void Execute() {
    start_ = now_ = heard_ = SecondsOn(CLOCK_MONOTONIC);
    counted_from_ = ReadTimes();
    double next_progress = now_;
    while (WantsMore() || idle_.size() < connections_.size()) {
      if (is_leading_in_ && now_ - start_ >= options_.lead_seconds && IsUnderWay()) {
        is_leading_in_ = false;
        tally_ = Tally();
        counted_from_ = ReadTimes();
      }
      if (now_ >= next_progress) {
        tally_.Print(counted_from_, ReadTimes());
        next_progress = now_ + kProgressSeconds;
      }
      while (WantsMore() && !idle_.empty() && NextDue() <= now_) SendBatch();
      ring_.Turn(WantsMore() && !idle_.empty() ? NextDue() - now_ : kProgressSeconds);
      now_ = SecondsOn(CLOCK_MONOTONIC);
      ring_.Drain([this](const io_uring_cqe& cqe, std::string_view in) { Complete(cqe, in); });
      if (idle_.size() == connections_.size()) heard_ = now_;
      if (now_ - heard_ > kPatienceSeconds) {
        Fail("The server has been silent for " + std::to_string(kPatienceSeconds) + " s");
      }
    }
    tally_.Print(counted_from_, ReadTimes());
  }

 private:
  static uint64_t Tag(uint32_t index, bool is_send) { return uint64_t{index} * 2 + is_send; }

  Times ReadTimes() const {
    const double server_cpu = options_.server_pid == 0 ? 0 : SecondsOn(server_clock_);
    return {now_, SecondsOn(CLOCK_PROCESS_CPUTIME_ID), server_cpu};
  }

  /** By then the first handshakes are over, and the server has met its clients. */
  bool IsUnderWay() const {
    return tally_.requests >= uint64_t{2} * options_.connections * options_.depth;
  }

  bool WantsMore() const {
    const bool has_time = is_leading_in_ || now_ - counted_from_.wall < options_.seconds;
    return stop_requested == 0 && issued_ < options_.requests && has_time;
  }

  /** A paced run keeps its timetable however late the server is, so a stall counts in full. */
  double NextDue() const {
    return options_.rate > 0 ? start_ + static_cast<double>(issued_) / options_.rate : now_;
  }

  void Open(uint32_t index) {
    Connection& connection = connections_[index];
    connection.socket = dialer_.Dial();
    if (options_.tls) connection.tls = std::make_unique<TlsSession>();
    Receive(index);
  }

  /** A standing receive would keep the socket open after its `close`. */
  void Receive(uint32_t index) {
    ring_.Receive(connections_[index].socket, Tag(index, false), !options_.reconnect);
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
    if (options_.reconnect) Open(index);
    const std::string_view requests(batch.buffer.data(), batch.length_bytes);
    if (!connection.tls) return Send(index, requests);
    connection.tls->Write(requests);
    Send(index, connection.tls->TakeOutput());
  }

  void Send(uint32_t index, std::string_view bytes) {
    if (bytes.empty()) return;
    connections_[index].sending_bytes = bytes.size();
    ring_.Send(connections_[index].socket, bytes.data(), bytes.size(), Tag(index, true));
  }

  void Complete(const io_uring_cqe& cqe, std::string_view received) {
    const auto index = static_cast<uint32_t>(cqe.user_data / 2);
    Connection& connection = connections_[index];
    const bool was_busy = IsBusy(connection);
    heard_ = now_;
    if (cqe.user_data == Tag(index, true)) {
      if (cqe.res < 0) FailWithErrno("send", -cqe.res);
      if (static_cast<size_t>(cqe.res) < connection.sending_bytes) Fail("A send was cut off");
      connection.sending_bytes = 0;
    } else {
      if (cqe.res == 0) Fail("The server closed a connection");
      if (cqe.res < 0 && cqe.res != -ENOBUFS) FailWithErrno("receive", -cqe.res);
      Consume(connection, connection.tls ? connection.tls->Read(received) : received);
      const bool expects_more = !options_.reconnect || !connection.batch.IsAnswered();
      if (expects_more && (cqe.flags & IORING_CQE_F_MORE) == 0) Receive(index);
    }
    if (connection.tls && connection.sending_bytes == 0) Send(index, connection.tls->TakeOutput());
    if (!was_busy || IsBusy(connection)) return;
    if (options_.reconnect) Dialer::HangUp(connection.socket);
    idle_.push_back(index);
  }

  static bool IsBusy(const Connection& connection) {
    return connection.sending_bytes > 0 || !connection.batch.IsAnswered();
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
  Dialer dialer_;
  Values values_;
  Ledger ledger_;
  Tally tally_;
  RequestWriter writer_;
  ReplyChecker checker_;
  Ring ring_;
  std::vector<Connection> connections_;
  std::deque<uint32_t> idle_;
  uint64_t issued_ = 0;
  clockid_t server_clock_{};
  Times counted_from_{};
  bool is_leading_in_ = options_.lead_seconds > 0;
  double start_ = 0, now_ = 0, heard_ = 0;
};

}  // namespace

int main(int count, char** words) {
  std::signal(SIGTERM, [](int) { stop_requested = 1; });
  const Options options = ParseOptions(count, words);
  Run(options).Execute();
}
