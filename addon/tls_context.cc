#include "tls_context.h"

#include <stdexcept>
#include <vector>

namespace dashcached {
namespace {

using Certificate = Owned<X509, X509_free>;

// The oldest error in the queue is the cause, and the rest are its consequences.
void Check(bool has_worked, const char* fallback) {
  if (has_worked) return;
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  throw std::invalid_argument(reason != nullptr ? reason : fallback);
}

Owned<BIO, BIO_free> ReaderOf(const std::string& text) {
  Owned<BIO, BIO_free> reader(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
  Check(reader != nullptr, "out of memory");
  return reader;
}

// Left to itself, OpenSSL would ask at the terminal.
int GiveNoPassword(char* /*buffer*/, int /*size*/, int /*is_writing*/, void* /*data*/) {
  return -1;
}

std::vector<Certificate> ReadCertificates(const std::string& text) {
  const auto reader = ReaderOf(text);
  std::vector<Certificate> certificates;
  while (X509* next = PEM_read_bio_X509_AUX(reader.get(), nullptr, GiveNoPassword, nullptr)) {
    certificates.emplace_back(next);
  }
  const bool is_at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  Check(is_at_end && !certificates.empty(), "a certificate is damaged");
  ERR_clear_error();
  return certificates;
}

void SetIdentity(SSL_CTX* context, const TlsSettings& settings) {
  const std::vector<Certificate> chain = ReadCertificates(settings.chain);
  Check(SSL_CTX_use_certificate(context, chain[0].get()) == 1, "the certificate is unusable");
  for (size_t at = 1; at < chain.size(); at++) {
    Check(SSL_CTX_add1_chain_cert(context, chain[at].get()) == 1, "the chain is unusable");
  }
  const Owned<EVP_PKEY, EVP_PKEY_free> key(
      PEM_read_bio_PrivateKey(ReaderOf(settings.key).get(), nullptr, GiveNoPassword, nullptr));
  Check(key != nullptr && SSL_CTX_use_PrivateKey(context, key.get()) == 1, "the key is unusable");
  // A key of another algorithm than the certificate's is taken in silence, for another identity.
  const bool is_matched = SSL_CTX_check_private_key(context) == 1;
  ERR_clear_error();
  Check(is_matched, "key values mismatch");
}

void SetClientChecks(SSL_CTX* context, const TlsSettings& settings) {
  int mode = settings.asks_for_certificate ? SSL_VERIFY_PEER : SSL_VERIFY_NONE;
  if (settings.requires_certificate) mode |= SSL_VERIFY_FAIL_IF_NO_PEER_CERT;
  SSL_CTX_set_verify(context, mode, nullptr);
  if (settings.authorities.empty()) return;
  for (const Certificate& authority : ReadCertificates(settings.authorities)) {
    Check(X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) == 1 &&
              SSL_CTX_add_client_CA(context, authority.get()) == 1,
          "an authority is unusable");
  }
}

}  // namespace

const char* FindMissingOpenSslFunction() {
#define DASHCACHED_RETURN_IF_MISSING(name) \
  if (&name == nullptr) return #name;
  DASHCACHED_OPENSSL_FUNCTIONS(DASHCACHED_RETURN_IF_MISSING)
  return nullptr;
}

Owned<SSL_CTX, SSL_CTX_free> CreateTlsContext(const TlsSettings& settings) {
  ERR_clear_error();
  Owned<SSL_CTX, SSL_CTX_free> owned(SSL_CTX_new(TLS_server_method()));
  SSL_CTX* const context = owned.get();
  Check(context != nullptr, "out of memory");
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE);
  // An idle connection then holds no buffer of OpenSSL's.
  SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
  // Clients keep their sessions, as tickets. A cache here would be memory that nobody counts.
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  // Without a name, resuming fails the handshake wherever clients' certificates are checked.
  static constexpr unsigned char kName[] = "dashcached";
  SSL_CTX_set_session_id_context(context, kName, sizeof kName);

  Check(SSL_CTX_set_min_proto_version(context, settings.min_version) == 1, "unknown version");
  Check(settings.ciphers.empty() || SSL_CTX_set_cipher_list(context, settings.ciphers.c_str()) == 1,
        "no cipher match");
  Check(settings.suites.empty() || SSL_CTX_set_ciphersuites(context, settings.suites.c_str()) == 1,
        "no cipher match");
  SetIdentity(context, settings);
  SetClientChecks(context, settings);
  return owned;
}

}  // namespace dashcached
