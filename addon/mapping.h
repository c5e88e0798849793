#pragma once

#include <cstddef>

namespace dashcached {

size_t PageBytes();

// `unit` is a power of two.
constexpr size_t RoundUp(size_t value, size_t unit) { return (value + unit - 1) & ~(unit - 1); }

// Reserves zeroed address space, which takes RAM only where it is touched.
char* Map(size_t size_bytes, bool huge_pages);
void Unmap(char* address, size_t size_bytes);

// Gives the whole pages inside a range back to the kernel.
void Discard(char* address, size_t size_bytes);

void Populate(char* address, size_t size_bytes);
void ForbidHugePages(char* address, size_t size_bytes);

// Keeps every later mapping of this process out of swap, from when each page is first touched.
void LockFutureMappings();

// Owns a range of small pages.
class Mapping {
 public:
  explicit Mapping(size_t size_bytes) : data_(Map(size_bytes, false)), size_bytes_(size_bytes) {}
  Mapping(const Mapping&) = delete;
  Mapping& operator=(const Mapping&) = delete;
  ~Mapping();

  char* data() const { return data_; }
  size_t size_bytes() const { return size_bytes_; }

 private:
  char* const data_;
  const size_t size_bytes_;
};

}  // namespace dashcached
