// Listening on bare descriptors, since Node cannot share a socket with a worker thread.

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <memory>
#include <string>

#include "binding.h"
#include "descriptor.h"
#include "exports.h"

namespace dashcached {
namespace {

Descriptor NewSocket(int family) {
  return {socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), "socket"};
}

void SetOption(int fd, int level, int option, int value) {
  if (setsockopt(fd, level, option, &value, sizeof value) != 0) Fail(errno, "setsockopt");
}

std::string TextOf(Napi::Value value) { return value.As<Napi::String>().Utf8Value(); }

sockaddr_un UnixAddress(const std::string& path) {
  sockaddr_un address{};
  if (path.size() >= sizeof address.sun_path) Fail(ENAMETOOLONG, "a socket's path");
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, path.size());
  return address;
}

int32_t BindTcp(Napi::Value ip, int32_t port) {
  addrinfo hints{};
  hints.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (getaddrinfo(TextOf(ip).c_str(), std::to_string(port).c_str(), &hints, &found) != 0) {
    Fail(EADDRNOTAVAIL, "getaddrinfo");
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> address(found, freeaddrinfo);

  Descriptor listener = NewSocket(address->ai_family);
  SetOption(listener.fd(), SOL_SOCKET, SO_REUSEADDR, 1);
  if (address->ai_family == AF_INET6) SetOption(listener.fd(), IPPROTO_IPV6, IPV6_V6ONLY, 1);
  // Accepted sockets inherit these two, which saves two calls on each.
  SetOption(listener.fd(), SOL_SOCKET, SO_KEEPALIVE, 1);
  SetOption(listener.fd(), IPPROTO_TCP, TCP_NODELAY, 1);
  if (bind(listener.fd(), address->ai_addr, address->ai_addrlen) != 0) Fail(errno, "bind");
  // Until it listens, that option would let a second server bind the same port.
  SetOption(listener.fd(), SOL_SOCKET, SO_REUSEADDR, 0);
  return listener.Release();
}

int32_t BindUnix(Napi::Value path, int32_t mode) {
  const sockaddr_un address = UnixAddress(TextOf(path));
  Descriptor listener = NewSocket(AF_UNIX);
  if (bind(listener.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    Fail(errno, "bind");
  }
  // Nobody can connect before listen, so the mode is in force for the first client.
  if (chmod(address.sun_path, static_cast<mode_t>(mode)) != 0) Fail(errno, "chmod");
  return listener.Release();
}

void Listen(int32_t fd, int32_t backlog) {
  // Connections inherit it, so those that are still closing do not keep the port from a restart.
  SetOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
  if (listen(fd, backlog) != 0) Fail(errno, "listen");
}

bool RefusesConnections(Napi::Value path) {
  const sockaddr_un address = UnixAddress(TextOf(path));
  const Descriptor client = NewSocket(AF_UNIX);
  return connect(client.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 &&
         errno == ECONNREFUSED;
}

int32_t BoundPort(int32_t fd) {
  sockaddr_storage address{};
  socklen_t length = sizeof address;
  if (getsockname(fd, reinterpret_cast<sockaddr*>(&address), &length) != 0) {
    Fail(errno, "getsockname");
  }
  if (address.ss_family == AF_INET6) {
    return ntohs(reinterpret_cast<const sockaddr_in6&>(address).sin6_port);
  }
  return ntohs(reinterpret_cast<const sockaddr_in&>(address).sin_port);
}

}  // namespace

void ExportPosixSockets(Napi::Env env, Napi::Object exports) {
  Export<BindTcp>(env, exports, "bindTcp");
  Export<BindUnix>(env, exports, "bindUnix");
  Export<Listen>(env, exports, "listen");
  Export<RefusesConnections>(env, exports, "refusesConnections");
  Export<BoundPort>(env, exports, "boundPort");
}

}  // namespace dashcached
