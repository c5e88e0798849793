#pragma once

#include <linux/io_uring.h>

#include <cstdint>

// The parts of the kernel's interface that are newer than the headers of some distributions whose
// kernels, or whose containers' hosts, do have them. Each is noted with its first kernel.
namespace dashcached::kernel {

constexpr uint32_t kSetupSubmitAll = 1U << 7;      // 5.18
constexpr uint32_t kSetupCoopTaskrun = 1U << 8;    // 5.19
constexpr uint32_t kSetupTaskrunFlag = 1U << 9;    // 5.19
constexpr uint32_t kSetupSingleIssuer = 1U << 12;  // 6.0
constexpr uint32_t kSetupDeferTaskrun = 1U << 13;  // 6.1

constexpr uint32_t kQueueHasTaskWork = 1U << 2;  // 5.19

constexpr uint32_t kFeatureNoIowait = 1U << 17;  // 6.15

constexpr uint32_t kEnterExtArg = 1U << 3;          // 5.11
constexpr uint32_t kEnterRegisteredRing = 1U << 4;  // 5.18
constexpr uint32_t kEnterNoIowait = 1U << 7;        // 6.15

constexpr uint32_t kRegisterRingFds = 20;     // 5.18
constexpr uint32_t kUnregisterRingFds = 21;   // 5.18
constexpr uint32_t kRegisterBufferRing = 22;  // 5.19

constexpr uint16_t kReceivePollFirst = 1U << 0;  // 5.19

// io_uring_getevents_arg
struct WaitArgument {
  uint64_t signal_mask;
  uint32_t signal_mask_bytes;
  uint32_t reserved;
  uint64_t timeout_address;
};

// io_uring_rsrc_update
struct ResourceUpdate {
  uint32_t index;
  uint32_t reserved;
  uint64_t fd;
};

// io_uring_buf_reg
struct BufferRingRegistration {
  uint64_t address;
  uint32_t entries;
  uint16_t group;
  uint16_t flags;
  uint64_t reserved[3];
};

// io_uring_buf. `tail` has a meaning only in a ring's first entry.
struct BufferRingEntry {
  uint64_t address;
  uint32_t size_bytes;
  uint16_t id;
  uint16_t tail;
};

static_assert(sizeof(WaitArgument) == 24 && sizeof(ResourceUpdate) == 16);
static_assert(sizeof(BufferRingRegistration) == 40 && sizeof(BufferRingEntry) == 16);

}  // namespace dashcached::kernel
