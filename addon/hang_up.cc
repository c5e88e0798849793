// Ends connections whose descriptors Node does not own.

#include <sys/socket.h>
#include <unistd.h>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

bool EndOutput(int32_t fd) { return shutdown(fd, SHUT_WR) == 0; }

// Closing over unread input resets the connection, which drops the replies still on their way.
void HangUp(int32_t fd) {
  char unread[16 * 1024];
  for (int reads_left = 16; reads_left > 0; reads_left--) {
    if (recv(fd, unread, sizeof unread, MSG_DONTWAIT) <= 0) break;
  }
  close(fd);
}

}  // namespace

void ExportHangUp(Napi::Env env, Napi::Object exports) {
  Export<EndOutput>(env, exports, "endOutput");
  Export<HangUp>(env, exports, "hangUp");
}

}  // namespace dashcached
