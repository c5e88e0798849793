#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

#include "memlock.h"
#include "receive_buffers.h"
#include "uring.h"

namespace dashcached {

// The memory through which JS and a ring talk. lib/io/uring/ring.ts has the same layout, and says
// what each operation's fields mean.
struct Exchange {
  static constexpr size_t kSubmissionCount = 512;
  static constexpr size_t kPieceCount = 2048;
  static constexpr size_t kCompletionCount = 2048;

  enum class Operation {
    kNothing,
    kReceive,
    kReceiveWhenReady,
    kSend,
    kRead,
    kWrite,
    kAllocate,
    kPoll,
    kCancel,
  };

  struct Submission {
    double operation, token, fd, offset, address, length;
  };
  struct Piece {
    double address, size_bytes;
  };
  struct Completion {
    int32_t token, result, buffer;
  };

  Submission submissions[kSubmissionCount];
  Piece pieces[kPieceCount];
  Completion completions[kCompletionCount];
};

// Turns the submissions that JS batched into io_uring's, and io_uring's completions into JS's.
class Ring {
 public:
  Ring(bool is_blocking, Exchange* exchange) : uring_(is_blocking), exchange_(*exchange) {}

  int fd() const { return uring_.fd(); }

  void ProvideBuffers(char* first, size_t count, size_t size_bytes, size_t stride_bytes);

  // Reads into this range then skip pinning its pages. Returns whether the kernel allowed it.
  bool RegisterReadArea(char* address, size_t size_bytes);

  void Submit(size_t count);

  // Takes back the receive buffers of the last batch of completions, submits, waits, and returns
  // the size of the next batch.
  size_t Enter(size_t count, double wait_ms);

 private:
  void Prepare(size_t count);
  void PrepareOne(size_t index, io_uring_sqe& entry);
  void PrepareSend(size_t index, io_uring_sqe& entry);
  void TakeBackBuffers();

  Uring uring_;
  Exchange& exchange_;
  size_t completion_count_ = 0;
  std::optional<ReceiveBuffers> buffers_;

  MemlockShare read_area_share_{read_area_allowance};
  uint64_t read_area_start_ = 0;
  uint64_t read_area_end_ = 0;

  // The kernel copies these at submission, so they need only last until then.
  std::array<msghdr, Exchange::kSubmissionCount> messages_{};
  std::array<iovec, Exchange::kPieceCount> vectors_{};
};

}  // namespace dashcached
