#pragma once

#include <openssl/err.h>
#include <openssl/ssl.h>

#include <string>
#include <string_view>

#include "fail.h"

/** A client's side of TLS 1.3, on bytes in memory. It checks no certificate, and never resumes. */
class TlsSession {
 public:
  TlsSession() : ssl_(SSL_new(Context())) {
    SSL_set_bio(ssl_, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    SSL_set_connect_state(ssl_);
  }
  ~TlsSession() { SSL_free(ssl_); }
  TlsSession(const TlsSession&) = delete;
  TlsSession& operator=(const TlsSession&) = delete;

  /** The bytes must last until they are answered, since they may have to wait for the handshake. */
  void Write(std::string_view plain) { unwritten_ = plain; }

  /** What is to go to the server now. It lasts until the next call. */
  std::string_view TakeOutput() {
    if (!unwritten_.empty() &&
        Succeeded(SSL_write(ssl_, unwritten_.data(), static_cast<int>(unwritten_.size())))) {
      unwritten_ = {};
    }
    BIO* output = SSL_get_wbio(ssl_);
    output_.resize(BIO_ctrl_pending(output));
    if (!output_.empty()) BIO_read(output, output_.data(), static_cast<int>(output_.size()));
    return output_;
  }

  /** The plain text that `received` completes. It lasts until the next call on any session. */
  std::string_view Read(std::string_view received) {
    static std::string plain;
    BIO_write(SSL_get_rbio(ssl_), received.data(), static_cast<int>(received.size()));
    size_t length = 0;
    for (;;) {
      if (plain.size() < length + kRecordBytes) plain.resize(length + kRecordBytes);
      const int count = SSL_read(ssl_, plain.data() + length, kRecordBytes);
      if (!Succeeded(count)) return {plain.data(), length};
      length += count;
    }
  }

 private:
  static constexpr int kRecordBytes = 16384;

  /** One cipher, so that every server does the same work. */
  static SSL_CTX* Context() {
    static SSL_CTX* const context = [] {
      SSL_CTX* made = SSL_CTX_new(TLS_client_method());
      SSL_CTX_set_min_proto_version(made, TLS1_3_VERSION);
      SSL_CTX_set_ciphersuites(made, "TLS_AES_128_GCM_SHA256");
      return made;
    }();
    return context;
  }

  /** False if the call needs more input. */
  bool Succeeded(int result) const {
    if (result > 0) return true;
    if (SSL_get_error(ssl_, result) == SSL_ERROR_WANT_READ) return false;
    Fail(std::string("TLS failed: ") + ERR_error_string(ERR_get_error(), nullptr));
  }

  SSL* const ssl_;
  std::string_view unwritten_;
  std::string output_;
};
