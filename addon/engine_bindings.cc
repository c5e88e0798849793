#include <uv.h>

#include <algorithm>
#include <deque>

#include "aio.h"
#include "binding.h"
#include "epoll_engine.h"
#include "exports.h"
#include "uring_engine.h"

namespace dashcached {
namespace {

void Delete(void* engine) { delete static_cast<Engine*>(engine); }

// The hook closes the engine of a thread that is terminated, or dies of an exception.
Engine* Create(Napi::Value exchange_buffer, bool uses_uring, int32_t ignored_features) {
  if (!exchange_buffer.IsArrayBuffer()) Fail(EINVAL, "expected an ArrayBuffer");
  auto memory = exchange_buffer.As<Napi::ArrayBuffer>();
  if (memory.ByteLength() != sizeof(Exchange)) Fail(EINVAL, "the addon is stale: rebuild it");
  auto* exchange = static_cast<Exchange*>(memory.Data());
  Engine* engine;
  if (uses_uring) {
    engine = new UringEngine(exchange, static_cast<uint32_t>(ignored_features));
  } else {
    engine = new EpollEngine(exchange);
  }
  napi_add_env_cleanup_hook(exchange_buffer.Env(), Delete, engine);
  return engine;
}

void Destroy(Napi::Value handle) {
  auto* engine = binding::FromJs<Engine*>(handle.Env(), handle);
  napi_remove_env_cleanup_hook(handle.Env(), Delete, engine);
  Delete(engine);
}

// A filter may allow one of the three system calls and not another, so this makes them all.
void ProbeRings(size_t ring_count) {
  char byte;
  std::deque<Uring> rings;
  std::deque<ReceiveBuffers> buffers;
  while (rings.size() < ring_count) {
    Uring& uring = rings.emplace_back();
    buffers.emplace_back(uring, &byte, 1, 1, 1);
    uring.Submit();
  }
}

void ProbeAio() {
  const AioContext context;
  if (context.error() != 0) Fail(context.error(), "io_setup");
}

bool RegisterReadArea(Engine* engine, char* address, size_t size_bytes) {
  return engine->RegisterReadArea(address, size_bytes);
}

void Submit(Engine* engine, size_t count) { engine->Submit(count); }

int32_t Enter(Engine* engine, size_t count, double wait_ms, size_t receive_bytes) {
  receive_bytes = std::clamp<size_t>(receive_bytes, 1, Exchange::kBufferBytes);
  return static_cast<int32_t>(engine->Enter(count, wait_ms, receive_bytes));
}

void Forget(Engine* engine, int32_t fd) { engine->Forget(fd); }

int EventLoopFd(Napi::Env env) {
  uv_loop_t* loop;
  NAPI_THROW_IF_FAILED(env, napi_get_uv_event_loop(env, &loop), -1);
  return uv_backend_fd(loop);
}

}  // namespace

void ExportEngine(Napi::Env env, Napi::Object exports) {
  Export<Create>(env, exports, "createEngine");
  Export<Destroy>(env, exports, "destroyEngine");
  Export<ProbeRings>(env, exports, "probeRings");
  Export<ProbeAio>(env, exports, "probeAio");
  Export<RegisterReadArea>(env, exports, "registerReadArea");
  Export<Submit>(env, exports, "submitToEngine");
  Export<Enter>(env, exports, "enterEngine");
  Export<Forget>(env, exports, "forgetDescriptor");
  exports.Set("eventLoopFd", Napi::Number::New(env, EventLoopFd(env)));
}

}  // namespace dashcached
