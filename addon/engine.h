#pragma once

#include <cstddef>
#include <cstdint>

namespace dashcached {

// The memory through which JS and an engine talk. lib/io/exchange.ts has the same layout, and says
// what each operation's fields mean.
struct Exchange {
  static constexpr size_t kSubmissionCount = 512;
  static constexpr size_t kPieceCount = 2048;
  static constexpr size_t kCompletionCount = 2048;

  // Sockets receive into shared buffers, so that an idle one holds none.
  static constexpr size_t kBufferCount = 128;
  static constexpr size_t kBufferBytes = size_t{32} << 10;
  // A small request touches only a buffer's first cache line. Staggered, those all stay cached.
  static constexpr size_t kBufferStrideBytes = kBufferBytes + 64;
  static constexpr int32_t kNoBuffer = -1;

  enum class Operation {
    kNothing,
    kReceive,
    kReceiveWhenReady,
    kReceiveInto,
    kSend,
    kRead,
    kWrite,
    kAllocate,
    kAwaitDoorbell,
    kPoll,
    kPollShared,
    kCancel,
  };

  // By way of int64_t, which x86-64 converts to in one instruction.
  static uint64_t Whole(double number) {
    return static_cast<uint64_t>(static_cast<int64_t>(number));
  }

  class Submission {
   public:
    Operation operation() const { return static_cast<Operation>(Whole(operation_)); }
    int32_t token() const { return static_cast<int32_t>(token_); }
    int fd() const { return static_cast<int>(fd_); }
    uint64_t offset() const { return Whole(offset_); }
    uint64_t address() const { return Whole(address_); }
    uint64_t length() const { return Whole(length_); }

    bool is_for_file() const {
      return operation() >= Operation::kRead && operation() <= Operation::kAllocate;
    }

   private:
    double operation_, token_, fd_, offset_, address_, length_;
  };

  struct Piece {
    double address, size_bytes;
  };

  struct Completion {
    int32_t token, result;
    // Where in `buffers` a receive put its bytes.
    int32_t buffer_at = kNoBuffer;
  };

  char buffers[kBufferCount * kBufferStrideBytes];
  Submission submissions[kSubmissionCount];
  Piece pieces[kPieceCount];
  Completion completions[kCompletionCount];
};

// Carries out the operations that JS batches in an Exchange. Only the thread that made it uses it.
class Engine {
 public:
  Engine() = default;
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  virtual ~Engine() = default;

  // Reads into this range then skip pinning its pages. Returns whether that could be arranged.
  virtual bool RegisterReadArea(char* /*address*/, size_t /*size_bytes*/) { return false; }

  // Starts the first `count` submissions, and leaves the last batch of completions as it is.
  virtual void Submit(size_t count) = 0;

  // Takes back the buffers of the last batch of completions, submits, waits up to `wait_ms` (which
  // may be infinite), and returns the size of the next batch. Buffers that are lent from now on
  // take at most `receive_bytes`.
  virtual size_t Enter(size_t count, double wait_ms, size_t receive_bytes) = 0;

  // The descriptor, which has nothing in flight, is about to be closed.
  virtual void Forget(int /*fd*/) {}
};

}  // namespace dashcached
