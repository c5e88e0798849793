#include <ctime>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

double ReadMonotonicMs() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<double>(now.tv_sec) * 1e3 + static_cast<double>(now.tv_nsec) / 1e6;
}

}  // namespace

void ExportClock(Napi::Env env, Napi::Object exports) {
  ExportQuick<ReadMonotonicMs>(env, exports, "readMonotonicMs");
}

}  // namespace dashcached
