#include "blob_heap.h"

#include <algorithm>
#include <cerrno>
#include <iterator>

#include "errors.h"

namespace dashcached {
namespace {

constexpr size_t kBlobMaxBytes = (size_t{1} << 30) + (size_t{64} << 10);
constexpr size_t kReservationBytes = size_t{256} << 20;

static_assert(std::atomic<double>::is_always_lock_free, "JS reads the total as a plain double");

}  // namespace

BlobHeap::SizeClass BlobHeap::ClassFor(size_t size_bytes) {
  if (size_bytes == 0 || size_bytes > kBlobMaxBytes) {
    Fail(EINVAL, "a blob is 1 byte to 1 GiB + 64 KiB");
  }
  // The class is the top four bits of the last page's number, and how far up they are.
  const size_t last_page = (size_bytes - 1) / PageBytes();
  const size_t shift = last_page < 16 ? 0 : static_cast<size_t>(60 - __builtin_clzll(last_page));
  const size_t top_bits = last_page >> shift;
  return {8 * shift + top_bits, ((top_bits + 1) << shift) * PageBytes()};
}

size_t BlobHeap::CapacityFor(size_t size_bytes) { return ClassFor(size_bytes).capacity_bytes; }

char* BlobHeap::Allocate(size_t size_bytes, bool must_be_cold) {
  const SizeClass size_class = ClassFor(size_bytes);
  const std::lock_guard lock(mutex_);
  Blob* blob = must_be_cold ? nullptr : TakeResident(size_class);
  if (blob == nullptr) blob = TakeCold(size_class);
  if (blob == nullptr) blob = Carve(size_class);
  blob->references = 1;
  AddToTotal(static_cast<double>(size_class.capacity_bytes));
  return blob->address;
}

void BlobHeap::Retain(const char* address) {
  const std::lock_guard lock(mutex_);
  FindLive(address).references++;
}

void BlobHeap::Release(const char* address) {
  std::unique_lock lock(mutex_);
  Blob& blob = FindLive(address);
  if (--blob.references > 0) return;

  const size_t capacity_bytes = blob.size_class.capacity_bytes;
  AddToTotal(-static_cast<double>(capacity_bytes));
  if (capacity_bytes > resident_max_bytes_) return MakeCold(blob, lock);

  resident_.push_back(&blob);
  resident_bytes_ += capacity_bytes;
  while (resident_bytes_ > resident_max_bytes_) {
    Blob& oldest = *resident_.front();
    resident_.erase(resident_.begin());
    resident_bytes_ -= oldest.size_class.capacity_bytes;
    MakeCold(oldest, lock);
  }
}

BlobHeap::Blob* BlobHeap::TakeResident(SizeClass size_class) {
  const auto newest = std::find_if(resident_.rbegin(), resident_.rend(), [&](const Blob* blob) {
    return blob->size_class.index == size_class.index;
  });
  if (newest == resident_.rend()) return nullptr;
  Blob* blob = *newest;
  resident_.erase(std::next(newest).base());
  resident_bytes_ -= size_class.capacity_bytes;
  return blob;
}

BlobHeap::Blob* BlobHeap::TakeCold(SizeClass size_class) {
  Blob* blob = cold_[size_class.index];
  if (blob != nullptr) cold_[size_class.index] = blob->next_cold;
  return blob;
}

BlobHeap::Blob* BlobHeap::Carve(SizeClass size_class) {
  const size_t capacity_bytes = size_class.capacity_bytes;
  if (reservations_.empty() || reservations_.back().carved_bytes + capacity_bytes >
                                   reservations_.back().bytes.size_bytes()) {
    const Reservation& fresh =
        reservations_.emplace_back(std::max(capacity_bytes, kReservationBytes));
    reservation_by_address_[fresh.bytes.data()] = &fresh;
  }
  Reservation& open = reservations_.back();
  Blob* blob = &blobs_.emplace_back(Blob{open.bytes.data() + open.carved_bytes, size_class});
  open.BlobAt(open.carved_bytes) = blob;
  open.carved_bytes += capacity_bytes;
  return blob;
}

BlobHeap::Blob& BlobHeap::FindLive(const char* address) const {
  const auto above = reservation_by_address_.upper_bound(address);
  if (above != reservation_by_address_.begin()) {
    const Reservation& reservation = *std::prev(above)->second;
    const auto offset_bytes = static_cast<size_t>(address - reservation.bytes.data());
    Blob* blob =
        offset_bytes < reservation.carved_bytes ? reservation.BlobAt(offset_bytes) : nullptr;
    if (blob != nullptr && blob->address == address && blob->references > 0) return *blob;
  }
  Fail(EINVAL, "not a live blob of this heap");
}

void BlobHeap::AddToTotal(double bytes) {
  total_bytes_.store(total_bytes_.load(std::memory_order_relaxed) + bytes,
                     std::memory_order_relaxed);
}

// The system call is made unlocked. The blob is on no list meanwhile, so nobody can be given it.
void BlobHeap::MakeCold(Blob& blob, std::unique_lock<std::mutex>& lock) {
  lock.unlock();
  Discard(blob.address, blob.size_class.capacity_bytes);
  lock.lock();
  blob.next_cold = cold_[blob.size_class.index];
  cold_[blob.size_class.index] = &blob;
}

}  // namespace dashcached
