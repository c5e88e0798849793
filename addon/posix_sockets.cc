// Listening and accepting on bare descriptors, since Node cannot hand a socket to a worker thread.

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

// Closes a new socket unless it is released.
class NewSocket {
 public:
  explicit NewSocket(int family)
      : fd_(socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)) {
    if (fd_ < 0) Fail(errno, "socket");
  }
  NewSocket(const NewSocket&) = delete;
  NewSocket& operator=(const NewSocket&) = delete;
  ~NewSocket() {
    if (fd_ >= 0) close(fd_);
  }

  void Enable(int level, int option) const {
    const int on = 1;
    if (setsockopt(fd_, level, option, &on, sizeof on) != 0) Fail(errno, "setsockopt");
  }

  int fd() const { return fd_; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  int fd_;
};

std::string TextOf(Napi::Value value) { return value.As<Napi::String>().Utf8Value(); }

int32_t PortOf(const sockaddr_storage& address) {
  if (address.ss_family == AF_INET6) {
    return ntohs(reinterpret_cast<const sockaddr_in6&>(address).sin6_port);
  }
  return ntohs(reinterpret_cast<const sockaddr_in&>(address).sin_port);
}

sockaddr_un UnixAddress(const std::string& path) {
  sockaddr_un address{};
  if (path.size() >= sizeof address.sun_path) Fail(ENAMETOOLONG, "a socket's path");
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, path.size());
  return address;
}

int32_t ListenTcp(Napi::Value ip, int32_t port, int32_t backlog) {
  addrinfo hints{};
  hints.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV;
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (getaddrinfo(TextOf(ip).c_str(), std::to_string(port).c_str(), &hints, &found) != 0) {
    Fail(EADDRNOTAVAIL, "getaddrinfo");
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> address(found, freeaddrinfo);

  NewSocket listener(address->ai_family);
  listener.Enable(SOL_SOCKET, SO_REUSEADDR);
  if (address->ai_family == AF_INET6) listener.Enable(IPPROTO_IPV6, IPV6_V6ONLY);
  // Accepted sockets inherit these two, which saves two calls on each.
  listener.Enable(SOL_SOCKET, SO_KEEPALIVE);
  listener.Enable(IPPROTO_TCP, TCP_NODELAY);
  if (bind(listener.fd(), address->ai_addr, address->ai_addrlen) != 0) Fail(errno, "bind");
  if (listen(listener.fd(), backlog) != 0) Fail(errno, "listen");
  return listener.Release();
}

int32_t ListenUnix(Napi::Value path, int32_t mode, int32_t backlog) {
  const sockaddr_un address = UnixAddress(TextOf(path));
  NewSocket listener(AF_UNIX);
  if (bind(listener.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    Fail(errno, "bind");
  }
  // Nobody can connect before listen, so the mode is in force for the first client.
  if (chmod(address.sun_path, static_cast<mode_t>(mode)) != 0) Fail(errno, "chmod");
  if (listen(listener.fd(), backlog) != 0) Fail(errno, "listen");
  return listener.Release();
}

bool RefusesConnections(Napi::Value path) {
  const sockaddr_un address = UnixAddress(TextOf(path));
  const NewSocket client(AF_UNIX);
  return connect(client.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 &&
         errno == ECONNREFUSED;
}

int32_t BoundPort(int32_t fd) {
  sockaddr_storage address{};
  socklen_t length = sizeof address;
  if (getsockname(fd, reinterpret_cast<sockaddr*>(&address), &length) != 0) {
    Fail(errno, "getsockname");
  }
  return PortOf(address);
}

// Returns a negative errno rather than throwing, as every batch of accepts ends with one.
int32_t Accept(int32_t listener, Napi::Value peer_out) {
  sockaddr_storage peer{};
  socklen_t length = sizeof peer;
  auto* address = reinterpret_cast<sockaddr*>(&peer);
  const int fd = accept4(listener, address, &length, SOCK_NONBLOCK | SOCK_CLOEXEC);
  if (fd < 0) return -errno;
  if (peer.ss_family != AF_UNIX) {
    char ip[NI_MAXHOST] = "";
    getnameinfo(address, length, ip, sizeof ip, nullptr, 0, NI_NUMERICHOST);
    peer_out.As<Napi::Object>().Set("ip", ip);
    peer_out.As<Napi::Object>().Set("port", PortOf(peer));
  }
  return fd;
}

size_t SocketId(int32_t fd) {
  uint64_t cookie = 0;
  socklen_t length = sizeof cookie;
  return getsockopt(fd, SOL_SOCKET, SO_COOKIE, &cookie, &length) == 0 ? cookie : 0;
}

void SendAndClose(int32_t fd, Napi::Value text) {
  const std::string bytes = TextOf(text);
  send(fd, bytes.data(), bytes.size(), MSG_NOSIGNAL);
  // Closing over unread input resets the connection, and the client might never see the text.
  char unread[16 * 1024];
  recv(fd, unread, sizeof unread, 0);
  close(fd);
}

int32_t CountConnected(Napi::Value descriptors) {
  const auto fds = descriptors.As<Napi::Int32Array>();
  std::vector<pollfd> polled(fds.ElementLength());
  for (size_t i = 0; i < polled.size(); i++) polled[i] = {fds[i], POLLRDHUP, 0};
  // A hang-up, an error and a closed descriptor are all reported, and nothing else is.
  const int gone = poll(polled.data(), polled.size(), 0);
  return gone < 0 ? 0 : static_cast<int32_t>(polled.size()) - gone;
}

}  // namespace

void ExportPosixSockets(Napi::Env env, Napi::Object exports) {
  Export<ListenTcp>(env, exports, "listenTcp");
  Export<ListenUnix>(env, exports, "listenUnix");
  Export<RefusesConnections>(env, exports, "refusesConnections");
  Export<BoundPort>(env, exports, "boundPort");
  Export<Accept>(env, exports, "accept");
  Export<SocketId>(env, exports, "socketId");
  Export<SendAndClose>(env, exports, "sendAndClose");
  Export<CountConnected>(env, exports, "countConnected");
}

}  // namespace dashcached
