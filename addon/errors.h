#pragma once

#include <napi.h>

#include <cerrno>
#include <string>
#include <system_error>

namespace dashcached {

// How code that knows nothing of JS reports a failure. `what` names the call or the fault.
[[noreturn]] inline void Fail(int error, const char* what) {
  throw std::system_error(error, std::generic_category(), what);
}

// What a system call returned, or its negative errno.
inline int ResultOf(long returned) { return returned < 0 ? -errno : static_cast<int>(returned); }

// An Error whose `code` is the errno's name, like those of node:fs.
Napi::Error ErrnoError(Napi::Env env, int error, const std::string& message);

// Turns the C++ exception being handled into a pending JS one.
void ThrowToJs(napi_env env) noexcept;

}  // namespace dashcached
