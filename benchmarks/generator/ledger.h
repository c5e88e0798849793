#pragma once

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <string>

#include "fail.h"

/** The only value that a hit on a key may have. */
struct Item {
  uint32_t version;
  /** 0 if the key was deleted or never set. */
  uint32_t length_bytes;
  /** The second of the monotonic clock from which it must miss, or 0. */
  uint32_t gone_at_seconds;
};

/** Every key's latest item, in a file, so that one run can check what an earlier one wrote. */
class Ledger {
 public:
  /** With an empty path nothing is tracked. */
  Ledger(const std::string& path, uint64_t key_limit) {
    if (path.empty()) return;
    const size_t bytes = key_limit * sizeof(Item);
    const int fd = open(path.c_str(), O_RDWR | O_CREAT, 0600);
    if (fd < 0) FailWithErrno("open " + path);
    const int error = posix_fallocate(fd, 0, static_cast<off_t>(bytes));
    if (error != 0) FailWithErrno("grow " + path, error);
    void* memory = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED) FailWithErrno("map " + path);
    close(fd);
    items_ = static_cast<Item*>(memory);
  }

  /** Null if nothing is tracked. */
  Item* Find(uint64_t key) const { return items_ == nullptr ? nullptr : items_ + key; }

 private:
  Item* items_ = nullptr;
};
