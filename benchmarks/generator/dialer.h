#pragma once

#include <arpa/inet.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "options.h"

/** Opens and closes connections to a port on loopback. */
class Dialer {
 public:
  explicit Dialer(const Options& options) {
    address_.sin_family = AF_INET;
    address_.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    address_.sin_port = htons(options.port);
  }

  /** On loopback the kernel completes a connection within the call. */
  int Dial() const {
    const int fd = socket(AF_INET, SOCK_STREAM, 0);
    if (fd < 0 || connect(fd, reinterpret_cast<const sockaddr*>(&address_), sizeof address_) != 0) {
      FailWithErrno("connect to the server");
    }
    const int enabled = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &enabled, sizeof enabled);
    return fd;
  }

  /** With a reset. An orderly close would hold its port for a minute, and ports would run out. */
  static void HangUp(int fd) {
    const linger at_once{1, 0};
    setsockopt(fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    close(fd);
  }

 private:
  sockaddr_in address_{};
};
