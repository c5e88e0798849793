#include <sys/eventfd.h>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

int32_t Create() {
  const int fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (fd < 0) Fail(errno, "eventfd");
  return fd;
}

void Ring(int32_t fd) {
  if (eventfd_write(fd, 1) != 0) Fail(errno, "ringing a doorbell");
}

}  // namespace

void ExportDoorbell(Napi::Env env, Napi::Object exports) {
  Export<Create>(env, exports, "createDoorbell");
  Export<Ring>(env, exports, "ringDoorbell");
}

}  // namespace dashcached
