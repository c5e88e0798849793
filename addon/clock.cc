#include <ctime>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

// Stores into a Float64Array, because a returned fraction would be boxed on the JS heap.
void ReadMonotonicMs(Napi::Value into) {
  napi_typedarray_type type;
  size_t length;
  void* data;
  const napi_status status =
      napi_get_typedarray_info(into.Env(), into, &type, &length, &data, nullptr, nullptr);
  if (status != napi_ok || type != napi_float64_array || length == 0) {
    Fail(EINVAL, "expected a Float64Array");
  }
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  *static_cast<double*>(data) =
      static_cast<double>(now.tv_sec) * 1e3 + static_cast<double>(now.tv_nsec) / 1e6;
}

}  // namespace

void ExportClock(Napi::Env env, Napi::Object exports) {
  Export<ReadMonotonicMs>(env, exports, "readMonotonicMs");
}

}  // namespace dashcached
