#include <sys/timerfd.h>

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

int32_t CreateAlarm() {
  const int fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);
  if (fd < 0) Fail(errno, "timerfd_create");
  return fd;
}

void SetAlarm(int32_t fd, size_t after_us) {
  itimerspec once{};
  once.it_value = {static_cast<time_t>(after_us / 1'000'000),
                   static_cast<long>(after_us % 1'000'000 * 1000)};
  if (timerfd_settime(fd, 0, &once, nullptr) != 0) Fail(errno, "timerfd_settime");
}

}  // namespace

void ExportClock(Napi::Env env, Napi::Object exports) {
  Export<CreateAlarm>(env, exports, "createAlarm");
  Export<SetAlarm>(env, exports, "setAlarm");
  ExportQuick<ReadMonotonicMs>(env, exports, "readMonotonicMs");
}

}  // namespace dashcached
