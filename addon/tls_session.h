#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "openssl.h"

namespace dashcached {

// The server's side of one TLS connection. It turns records into plain bytes and back, in memory
// that the caller provides, and never touches a socket. One thread may use it at a time.
class TlsSession {
 public:
  // lib/io/tls/session.ts has the same.
  enum class State { kHandshaking, kOpen, kEnded, kFailed };

  explicit TlsSession(SSL_CTX* context);
  TlsSession(const TlsSession&) = delete;
  TlsSession& operator=(const TlsSession&) = delete;

  // kEnded means that the peer will send no more. It may still be sent to.
  State state() const { return state_; }

  // Returns how much of the input it used. The rest is the peer's first data.
  size_t Handshake(std::string_view records);

  // Takes whole records, so that OpenSSL is never left holding part of one. `plain` has room for
  // as many bytes as they have. Returns how many it holds.
  size_t Decrypt(std::string_view records, char* plain);

  // Returns how many bytes it has put in `records`. What does not fit there is spilled.
  size_t Encrypt(std::string_view plain, char* records, size_t capacity_bytes);

  // Spills the alert that tells the peer that nothing was cut off.
  void SayGoodbye();

  // The records that had no place of the caller's: handshake messages, tickets and alerts. They
  // must be sent before any later ones.
  size_t spilled_bytes() const { return spilled_.size(); }
  void TakeSpilled(char* into);

 private:
  static BIO_METHOD* TransportMethod();
  static int OnRead(BIO* transport, char* into, int capacity_bytes);
  static int OnWrite(BIO* transport, const char* from, int size_bytes);

  void NoteOutcome(int result);

  Owned<SSL, SSL_free> ssl_;
  State state_ = State::kHandshaking;
  std::string_view input_;
  char* output_ = nullptr;
  size_t output_room_bytes_ = 0;
  std::string spilled_;
};

}  // namespace dashcached
