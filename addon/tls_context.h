#pragma once

#include <string>

#include "openssl.h"

namespace dashcached {

// lib/io/tls/context.ts has the same names.
struct TlsSettings {
  // The three are PEM. `authorities` may be empty, and then no client's certificate is trusted.
  std::string chain, key, authorities;
  // For TLS 1.2 and older, and for TLS 1.3. Either may be empty, for OpenSSL's own list.
  std::string ciphers, suites;
  int min_version;
  bool asks_for_certificate, requires_certificate;
};

// The name of a function that this Node does not export, or null if it has them all.
const char* FindMissingOpenSslFunction();

// Any thread may use the context. It has ticket keys of its own, so a session resumes on every
// thread, but never under other settings. A failure is a std::invalid_argument with the reason.
Owned<SSL_CTX, SSL_CTX_free> CreateTlsContext(const TlsSettings& settings);

}  // namespace dashcached
