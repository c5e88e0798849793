#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include <array>
#include <cstddef>
#include <cstdint>

#include "engine.h"
#include "memlock.h"
#include "receive_buffers.h"
#include "uring.h"

namespace dashcached {

// Turns the submissions that JS batched into io_uring's, and io_uring's completions into JS's.
class UringEngine : public Engine {
 public:
  // Tests name `ignored_features`, of io_uring_params, to run as on an older kernel.
  UringEngine(Exchange* exchange, uint32_t ignored_features);

  bool RegisterReadArea(char* address, size_t size_bytes) override;
  void Submit(size_t count) override;
  size_t Enter(size_t count, double wait_ms, size_t receive_bytes) override;

 private:
  void Prepare(size_t count);
  void PrepareOne(size_t index, io_uring_sqe& entry);
  void PrepareSend(size_t index, io_uring_sqe& entry);
  void TakeBackBuffers(size_t receive_bytes);

  Uring uring_;
  Exchange& exchange_;
  size_t completion_count_ = 0;
  size_t transfers_in_flight_ = 0;
  ReceiveBuffers buffers_;

  MemlockShare read_area_share_{read_area_allowance};
  uint64_t read_area_start_ = 0;
  uint64_t read_area_end_ = 0;

  // The kernel copies these at submission, so they need only last until then.
  std::array<msghdr, Exchange::kSubmissionCount> messages_{};
  std::array<iovec, Exchange::kPieceCount> vectors_{};
};

}  // namespace dashcached
