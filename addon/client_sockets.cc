// The connections of one server, from accept to close.

#include <linux/sockios.h>
#include <netdb.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <mutex>
#include <string>
#include <unordered_map>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

union PeerAddress {
  sockaddr any;
  sockaddr_in v4;
  sockaddr_in6 v6;
};

// Shared by the server's threads. It keeps each peer's address, which the kernel forgets at a
// reset, and lets the main thread close what a dead worker has left open.
struct ClientSockets {
  std::mutex mutex;
  std::unordered_map<int, PeerAddress> peers;
};

ClientSockets* Create() { return new ClientSockets(); }

void Destroy(ClientSockets* sockets) {
  for (const auto& [fd, peer] : sockets->peers) close(fd);
  delete sockets;
}

// Returns a negative errno rather than throwing, as every batch of accepts ends with one.
int32_t Accept(ClientSockets* sockets, int32_t listener) {
  PeerAddress peer{};
  socklen_t length = sizeof peer;
  const int fd = ResultOf(accept4(listener, &peer.any, &length, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (fd < 0) return fd;
  const std::lock_guard lock(sockets->mutex);
  sockets->peers[fd] = peer;
  return fd;
}

// As `stats conns` prints it. Empty for a unix socket, whose peers have no address.
Napi::Value DescribePeer(ClientSockets* sockets, Napi::Value fd) {
  std::unique_lock lock(sockets->mutex);
  const auto found = sockets->peers.find(binding::FromJs<int32_t>(fd.Env(), fd));
  if (found == sockets->peers.end()) Fail(EBADF, "not a client's socket");
  const PeerAddress peer = found->second;
  lock.unlock();

  const bool is_v6 = peer.any.sa_family == AF_INET6;
  if (!is_v6 && peer.any.sa_family != AF_INET) return Napi::String::New(fd.Env(), "");
  char ip[NI_MAXHOST] = "";
  getnameinfo(&peer.any, sizeof peer, ip, sizeof ip, nullptr, 0, NI_NUMERICHOST);
  const std::string host =
      is_v6 ? "tcp6:[" + std::string(ip) + "]:" : "tcp:" + std::string(ip) + ":";
  const uint16_t port = ntohs(is_v6 ? peer.v6.sin6_port : peer.v4.sin_port);
  return Napi::String::New(fd.Env(), host + std::to_string(port));
}

// Closing over unread input resets the connection, which drops the replies still on their way.
void HangUp(ClientSockets* sockets, int32_t fd, bool may_have_input) {
  char unread[16 * 1024];
  for (int reads_left = may_have_input ? 16 : 0; reads_left > 0; reads_left--) {
    if (recv(fd, unread, sizeof unread, MSG_DONTWAIT) <= 0) break;
  }
  {
    // First, since another thread may be given this number as soon as it is closed.
    const std::lock_guard lock(sockets->mutex);
    sockets->peers.erase(fd);
  }
  close(fd);
}

void SendText(int32_t fd, Napi::Value text) {
  const std::string bytes = text.As<Napi::String>().Utf8Value();
  send(fd, bytes.data(), bytes.size(), MSG_NOSIGNAL | MSG_DONTWAIT);
}

bool EndOutput(int32_t fd) { return shutdown(fd, SHUT_WR) == 0; }

int32_t CountUndeliveredBytes(int32_t fd) {
  int count = 0;
  return ioctl(fd, SIOCOUTQ, &count) == 0 ? count : 0;
}

}  // namespace

void ExportClientSockets(Napi::Env env, Napi::Object exports) {
  Export<Create>(env, exports, "createClientSockets");
  Export<Destroy>(env, exports, "destroyClientSockets");
  Export<Accept>(env, exports, "acceptClient");
  Export<DescribePeer>(env, exports, "describePeer");
  Export<HangUp>(env, exports, "hangUp");
  Export<SendText>(env, exports, "sendText");
  Export<EndOutput>(env, exports, "endOutput");
  Export<CountUndeliveredBytes>(env, exports, "countUndeliveredBytes");
}

}  // namespace dashcached
