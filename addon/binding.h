#pragma once

// Exports a plain C++ function to JS. Several are called for every request, so this goes straight
// to Node-API, and a call allocates nothing.

#include <napi.h>

#include <cerrno>
#include <cstdint>
#include <type_traits>
#include <utility>

#include "errors.h"

namespace dashcached {
namespace binding {

// Where this thread's quick calls find their arguments. The result replaces the first.
constexpr size_t kSlotCount = 5;
inline thread_local double slots[kSlotCount];

// Addresses and sizes are JS numbers, which are exact up to 2^53.
template <typename T>
T FromNumber(double number) {
  if constexpr (std::is_same_v<T, double>) {
    return number;
  } else if constexpr (std::is_same_v<T, int32_t>) {
    if (!(number >= INT32_MIN && number <= INT32_MAX)) Fail(EINVAL, "expected a 32-bit integer");
    return static_cast<int32_t>(number);
  } else {
    if (!(number >= 0 && number <= 0x1p53)) Fail(EINVAL, "expected an address or a size");
    const auto whole = static_cast<size_t>(static_cast<int64_t>(number));
    if constexpr (std::is_pointer_v<T>) {
      return reinterpret_cast<T>(whole);
    } else {
      return whole;
    }
  }
}

template <typename T>
T FromJs(napi_env env, napi_value value) {
  if constexpr (std::is_same_v<T, Napi::Value>) {
    return Napi::Value(env, value);
  } else if constexpr (std::is_same_v<T, bool>) {
    bool flag;
    if (napi_get_value_bool(env, value, &flag) != napi_ok) Fail(EINVAL, "expected a boolean");
    return flag;
  } else {
    double number;
    if (napi_get_value_double(env, value, &number) != napi_ok) Fail(EINVAL, "expected a number");
    return FromNumber<T>(number);
  }
}

template <typename T>
napi_value ToJs(napi_env env, T value) {
  napi_value result = nullptr;
  if constexpr (std::is_same_v<T, Napi::Value>) {
    result = value;
  } else if constexpr (std::is_same_v<T, bool>) {
    napi_get_boolean(env, value, &result);
  } else if constexpr (std::is_same_v<T, int32_t>) {
    napi_create_int32(env, value, &result);
  } else if constexpr (std::is_pointer_v<T>) {
    napi_create_double(env, static_cast<double>(reinterpret_cast<intptr_t>(value)), &result);
  } else {
    napi_create_double(env, static_cast<double>(value), &result);
  }
  return result;
}

template <typename Result, typename... Args, size_t... kIndex>
napi_value Apply(Result (*function)(Args...), [[maybe_unused]] napi_env env,
                 [[maybe_unused]] const napi_value* args, std::index_sequence<kIndex...>) {
  if constexpr (std::is_void_v<Result>) {
    function(FromJs<Args>(env, args[kIndex])...);
    return nullptr;
  } else {
    return ToJs(env, function(FromJs<Args>(env, args[kIndex])...));
  }
}

template <typename Result, typename... Args>
constexpr size_t Arity(Result (*)(Args...)) {
  return sizeof...(Args);
}

template <auto kFunction>
napi_value Callback(napi_env env, napi_callback_info info) noexcept {
  constexpr size_t kArity = Arity(kFunction);
  napi_value args[kArity + 1];
  size_t count = kArity;
  napi_get_cb_info(env, info, &count, args, nullptr, nullptr);
  try {
    return Apply(kFunction, env, args, std::make_index_sequence<kArity>());
  } catch (...) {
    ThrowToJs(env);
    return nullptr;
  }
}

template <typename Result, typename... Args, size_t... kIndex>
void ApplyToSlots(Result (*function)(Args...), std::index_sequence<kIndex...>) {
  static_assert(sizeof...(Args) <= kSlotCount);
  if constexpr (std::is_void_v<Result>) {
    function(FromNumber<Args>(slots[kIndex])...);
  } else {
    slots[0] = static_cast<double>(function(FromNumber<Args>(slots[kIndex])...));
  }
}

template <auto kFunction>
napi_value QuickCallback(napi_env env, napi_callback_info) noexcept {
  try {
    ApplyToSlots(kFunction, std::make_index_sequence<Arity(kFunction)>());
  } catch (...) {
    ThrowToJs(env);
  }
  return nullptr;
}

inline void ExportCallback(Napi::Env env, Napi::Object exports, const char* name,
                           napi_callback callback) {
  napi_value function;
  const napi_status status =
      napi_create_function(env, name, NAPI_AUTO_LENGTH, callback, nullptr, &function);
  NAPI_THROW_IF_FAILED_VOID(env, status);
  exports.Set(name, function);
}

}  // namespace binding

// Parameters and the result may be bool, int32_t, size_t, double, a pointer or a Napi::Value.
template <auto kFunction>
void Export(Napi::Env env, Napi::Object exports, const char* name) {
  binding::ExportCallback(env, exports, name, binding::Callback<kFunction>);
}

// For numbers only, which pass through the slots. Converting them would cost more than the call.
template <auto kFunction>
void ExportQuick(Napi::Env env, Napi::Object exports, const char* name) {
  binding::ExportCallback(env, exports, name, binding::QuickCallback<kFunction>);
}

}  // namespace dashcached
