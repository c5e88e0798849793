// Lets Node's event loop wait on a descriptor that Node has no stream for, and the reverse.

#include <uv.h>

#include <memory>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

uv_loop_t* LoopOf(Napi::Env env) {
  uv_loop_t* loop;
  NAPI_THROW_IF_FAILED(env, napi_get_uv_event_loop(env, &loop), nullptr);
  return loop;
}

// Deletes itself, once libuv has let go of its handle.
class Watcher {
 public:
  static Watcher* Start(int32_t fd, Napi::Value callback) {
    if (!callback.IsFunction()) Fail(EINVAL, "expected a function");
    const Napi::Env env = callback.Env();
    uv_loop_t* loop = LoopOf(env);

    auto owned = std::make_unique<Watcher>(callback.As<Napi::Function>());
    if (const int error = uv_poll_init(loop, &owned->poll_, fd)) Fail(-error, "uv_poll_init");
    Watcher* watcher = owned.release();
    watcher->poll_.data = watcher;
    // An asynchronous hook keeps an exiting thread from unloading the addon before OnClosed runs.
    napi_add_async_cleanup_hook(env, OnThreadExit, watcher, &watcher->cleanup_);
    if (const int error = uv_poll_start(&watcher->poll_, UV_READABLE, OnReadable)) {
      Stop(watcher);
      Fail(-error, "uv_poll_start");
    }
    return watcher;
  }

  static void Stop(Watcher* watcher) {
    auto* handle = reinterpret_cast<uv_handle_t*>(&watcher->poll_);
    if (uv_is_closing(handle) == 0) uv_close(handle, OnClosed);
  }

  explicit Watcher(Napi::Function callback)
      : callback_(Napi::Persistent(callback)), context_(callback.Env(), "dashcached:readable") {}

 private:
  // An error on the descriptor is reported as readiness: the read that follows will name it.
  static void OnReadable(uv_poll_t* poll, int /*status*/, int /*events*/) {
    const auto* watcher = static_cast<Watcher*>(poll->data);
    const Napi::Env env = watcher->callback_.Env();
    const Napi::HandleScope scope(env);
    napi_value result;
    const napi_status status = napi_make_callback(env, watcher->context_, env.Global(),
                                                  watcher->callback_.Value(), 0, nullptr, &result);
    if (status != napi_ok && env.IsExceptionPending()) {
      napi_get_and_clear_last_exception(env, &result);
      napi_fatal_exception(env, result);
    }
  }

  static void OnThreadExit(napi_async_cleanup_hook_handle /*hook*/, void* watcher) {
    Stop(static_cast<Watcher*>(watcher));
  }

  static void OnClosed(uv_handle_t* handle) {
    auto* watcher = static_cast<Watcher*>(handle->data);
    const napi_async_cleanup_hook_handle cleanup = watcher->cleanup_;
    delete watcher;
    napi_remove_async_cleanup_hook(cleanup);
  }

  uv_poll_t poll_{};
  Napi::FunctionReference callback_;
  Napi::AsyncContext context_;
  napi_async_cleanup_hook_handle cleanup_ = nullptr;
};

}  // namespace

void ExportReadiness(Napi::Env env, Napi::Object exports) {
  Export<Watcher::Start>(env, exports, "startWatching");
  Export<Watcher::Stop>(env, exports, "stopWatching");
  exports.Set("eventLoopFd", Napi::Number::New(env, uv_backend_fd(LoopOf(env))));
}

}  // namespace dashcached
