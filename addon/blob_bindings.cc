#include "binding.h"
#include "blob_heap.h"
#include "exports.h"

namespace dashcached {
namespace {

BlobHeap* Create(size_t resident_max_bytes) { return new BlobHeap(resident_max_bytes); }
void Destroy(BlobHeap* heap) { delete heap; }
const void* TotalAddress(const BlobHeap* heap) { return heap->total_bytes(); }
char* Allocate(BlobHeap* heap, size_t size_bytes, bool must_be_cold) {
  return heap->Allocate(size_bytes, must_be_cold);
}
void Retain(BlobHeap* heap, const char* blob) { heap->Retain(blob); }
void Release(BlobHeap* heap, const char* blob) { heap->Release(blob); }

}  // namespace

void ExportBlobs(Napi::Env env, Napi::Object exports) {
  Export<Create>(env, exports, "createBlobHeap");
  Export<Destroy>(env, exports, "destroyBlobHeap");
  Export<TotalAddress>(env, exports, "blobTotalAddress");
  Export<BlobHeap::CapacityFor>(env, exports, "blobCapacity");
  Export<Allocate>(env, exports, "allocateBlob");
  Export<Retain>(env, exports, "retainBlob");
  Export<Release>(env, exports, "releaseBlob");
}

}  // namespace dashcached
