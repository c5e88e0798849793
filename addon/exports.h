#pragma once

#include <napi.h>

namespace dashcached {

// Each adds one group of functions to the addon. None keeps state outside what it hands to JS,
// so any number of threads may load the addon.
void ExportBlobs(Napi::Env env, Napi::Object exports);
void ExportClock(Napi::Env env, Napi::Object exports);
void ExportDoorbell(Napi::Env env, Napi::Object exports);
void ExportFilesystem(Napi::Env env, Napi::Object exports);
void ExportEngine(Napi::Env env, Napi::Object exports);
void ExportClientSockets(Napi::Env env, Napi::Object exports);
void ExportMemory(Napi::Env env, Napi::Object exports);
void ExportPosixProcess(Napi::Env env, Napi::Object exports);
void ExportPosixSockets(Napi::Env env, Napi::Object exports);
void ExportTls(Napi::Env env, Napi::Object exports);

}  // namespace dashcached
