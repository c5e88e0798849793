#include "exports.h"

namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  dashcached::ExportBlobs(env, exports);
  dashcached::ExportClock(env, exports);
  dashcached::ExportDoorbell(env, exports);
  dashcached::ExportFilesystem(env, exports);
  dashcached::ExportEngine(env, exports);
  dashcached::ExportClientSockets(env, exports);
  dashcached::ExportMemory(env, exports);
  dashcached::ExportPosixProcess(env, exports);
  dashcached::ExportPosixSockets(env, exports);
  dashcached::ExportTls(env, exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(dashcached, Init)
