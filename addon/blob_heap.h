#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <vector>

#include "mapping.h"

namespace dashcached {

// Page-aligned, reference-counted allocations, shared by the threads of one server.
//
// A range keeps its size class for good. That can strand address space but never RAM, because all
// but the few most recently freed ranges have their pages given back to the kernel.
class BlobHeap {
 public:
  explicit BlobHeap(size_t resident_max_bytes) : resident_max_bytes_(resident_max_bytes) {}

  // Whole pages, in eight classes per doubling.
  static size_t CapacityFor(size_t size_bytes);

  // A cold blob has no pages yet, so it takes RAM only as far as it is filled.
  char* Allocate(size_t size_bytes, bool must_be_cold);
  void Retain(const char* address);
  void Release(const char* address);

  // The summed capacity of the live blobs, which JS reads in place.
  const std::atomic<double>* total_bytes() const { return &total_bytes_; }

 private:
  static constexpr size_t kClassCount = 8 * 17;

  struct SizeClass {
    size_t index;
    size_t capacity_bytes;
  };

  // Kept apart from the bytes, so that a blob is whole pages and a cold one is never touched.
  struct Blob {
    char* address;
    SizeClass size_class;
    size_t references = 0;
    Blob* next_cold = nullptr;
  };

  struct Reservation {
    explicit Reservation(size_t size_bytes)
        : bytes(size_bytes), index(size_bytes / PageBytes() * sizeof(Blob*)) {}

    // Null unless a blob starts in that page.
    Blob*& BlobAt(size_t offset_bytes) const {
      return reinterpret_cast<Blob**>(index.data())[offset_bytes / PageBytes()];
    }

    Mapping bytes;
    Mapping index;
    size_t carved_bytes = 0;
  };

  static SizeClass ClassFor(size_t size_bytes);

  // These need the mutex.
  Blob* TakeResident(SizeClass size_class);
  Blob* TakeCold(SizeClass size_class);
  Blob* Carve(SizeClass size_class);
  Blob& FindLive(const char* address) const;
  void AddToTotal(double bytes);
  void MakeCold(Blob& blob, std::unique_lock<std::mutex>& lock);

  const size_t resident_max_bytes_;
  std::mutex mutex_;
  std::deque<Reservation> reservations_;
  std::map<const char*, const Reservation*> reservation_by_address_;
  std::deque<Blob> blobs_;
  // Free blobs that still have their pages, oldest first.
  std::vector<Blob*> resident_;
  size_t resident_bytes_ = 0;
  std::array<Blob*, kClassCount> cold_{};
  // On a cache line of its own: every thread reads it far more often than the heap changes.
  alignas(64) std::atomic<double> total_bytes_{0};
};

}  // namespace dashcached
