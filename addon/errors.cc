#include "errors.h"

#include <uv.h>

#include <cerrno>
#include <new>

namespace dashcached {

Napi::Error ErrnoError(Napi::Env env, int error, const std::string& message) {
  char name[48];
  Napi::Error result = Napi::Error::New(env, message);
  result.Set("code", uv_err_name_r(-error, name, sizeof name));
  result.Set("errno", Napi::Number::New(env, -error));
  return result;
}

void ThrowToJs(napi_env env) noexcept {
  try {
    try {
      throw;
    } catch (const std::system_error& error) {
      throw ErrnoError(env, error.code().value(), error.what());
    } catch (const std::bad_alloc&) {
      throw ErrnoError(env, ENOMEM, "out of memory");
    }
  } catch (const Napi::Error& error) {
    // Making the Error can itself fail, when the thread is being terminated.
    error.ThrowAsJavaScriptException();
  }
}

}  // namespace dashcached
