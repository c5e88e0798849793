#include "tls_session.h"

#include <cstring>
#include <new>

namespace dashcached {

TlsSession::TlsSession(SSL_CTX* context) : ssl_(SSL_new(context)) {
  BIO* transport = ssl_ ? BIO_new(TransportMethod()) : nullptr;
  if (transport == nullptr) throw std::bad_alloc();
  BIO_set_data(transport, this);
  BIO_set_init(transport, 1);
  // Given the same one twice, SSL_set_bio takes over just one reference.
  SSL_set_bio(ssl_.get(), transport, transport);
}

size_t TlsSession::Handshake(std::string_view records) {
  input_ = records;
  ERR_clear_error();
  const int result = SSL_accept(ssl_.get());
  if (result == 1) {
    state_ = State::kOpen;
  } else {
    NoteOutcome(result);
  }
  const size_t used_bytes = records.size() - input_.size();
  input_ = {};
  return used_bytes;
}

size_t TlsSession::Decrypt(std::string_view records, char* plain) {
  input_ = records;
  size_t plain_bytes = 0;
  // A record is longer than its contents, so each call has room for all of one and leaves nothing.
  while (!input_.empty() && state_ == State::kOpen) {
    size_t count = 0;
    ERR_clear_error();
    const int result =
        SSL_read_ex(ssl_.get(), plain + plain_bytes, records.size() - plain_bytes, &count);
    if (result == 1) {
      plain_bytes += count;
    } else {
      NoteOutcome(result);
    }
  }
  input_ = {};
  return plain_bytes;
}

size_t TlsSession::Encrypt(std::string_view plain, char* records, size_t capacity_bytes) {
  if (state_ == State::kFailed) return 0;
  output_ = records;
  output_room_bytes_ = capacity_bytes;
  size_t count = 0;
  // The transport takes all that it is given, so a write is whole or has failed for good.
  if (SSL_write_ex(ssl_.get(), plain.data(), plain.size(), &count) != 1) {
    state_ = State::kFailed;
    ERR_clear_error();
  }
  output_room_bytes_ = 0;
  return static_cast<size_t>(output_ - records);
}

// SSL_shutdown must not be called after a fatal error, or during a handshake.
void TlsSession::SayGoodbye() {
  if (state_ != State::kOpen && state_ != State::kEnded) return;
  SSL_shutdown(ssl_.get());
  ERR_clear_error();
}

void TlsSession::TakeSpilled(char* into) {
  spilled_.copy(into, spilled_.size());
  std::string().swap(spilled_);
}

// The thread's queue of errors is shared with Node, which would take ours for its own.
void TlsSession::NoteOutcome(int result) {
  const int error = SSL_get_error(ssl_.get(), result);
  if (error == SSL_ERROR_WANT_READ) return;
  const bool is_goodbye = error == SSL_ERROR_ZERO_RETURN && state_ == State::kOpen;
  state_ = is_goodbye ? State::kEnded : State::kFailed;
  ERR_clear_error();
}

BIO_METHOD* TlsSession::TransportMethod() {
  static BIO_METHOD* const method = [] {
    BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "dashcached");
    if (made == nullptr) throw std::bad_alloc();
    BIO_meth_set_read(made, OnRead);
    BIO_meth_set_write(made, OnWrite);
    BIO_meth_set_ctrl(made, [](BIO*, int request, long, void*) -> long {
      return request == BIO_CTRL_FLUSH ? 1 : 0;
    });
    return made;
  }();
  return method;
}

int TlsSession::OnRead(BIO* transport, char* into, int capacity_bytes) {
  std::string_view& input = static_cast<TlsSession*>(BIO_get_data(transport))->input_;
  BIO_clear_retry_flags(transport);
  if (input.empty()) {
    BIO_set_retry_read(transport);
    return -1;
  }
  const size_t count = input.copy(into, static_cast<size_t>(capacity_bytes));
  input.remove_prefix(count);
  return static_cast<int>(count);
}

int TlsSession::OnWrite(BIO* transport, const char* from, int size_bytes) {
  TlsSession& session = *static_cast<TlsSession*>(BIO_get_data(transport));
  const auto count = static_cast<size_t>(size_bytes);
  BIO_clear_retry_flags(transport);
  if (count > 0 && count <= session.output_room_bytes_ && session.spilled_.empty()) {
    std::memcpy(session.output_, from, count);
    session.output_ += count;
    session.output_room_bytes_ -= count;
    return size_bytes;
  }
  try {
    session.spilled_.append(from, count);
    return size_bytes;
  } catch (const std::bad_alloc&) {
    // An exception must not pass through OpenSSL's C.
    return -1;
  }
}

}  // namespace dashcached
