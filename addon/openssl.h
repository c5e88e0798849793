#pragma once

// Node's binary exports the OpenSSL that it is built with. The references to it are weak, so the
// addon loads on a build that does not, and only TLS is refused there.

#include <openssl/bio.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <memory>

// Every function that the addon calls, by name or through one of OpenSSL's macros.
// clang-format off
#define DASHCACHED_OPENSSL_FUNCTIONS(F) \
  F(BIO_clear_flags) F(BIO_free) F(BIO_get_data) F(BIO_get_new_index) F(BIO_meth_new) \
  F(BIO_meth_set_ctrl) F(BIO_meth_set_read) F(BIO_meth_set_write) F(BIO_new) F(BIO_new_mem_buf) \
  F(BIO_set_data) F(BIO_set_flags) F(BIO_set_init) \
  F(ERR_clear_error) F(ERR_peek_error) F(ERR_peek_last_error) F(ERR_reason_error_string) \
  F(EVP_PKEY_free) F(PEM_read_bio_PrivateKey) F(PEM_read_bio_X509_AUX) \
  F(SSL_CTX_add_client_CA) F(SSL_CTX_check_private_key) F(SSL_CTX_ctrl) F(SSL_CTX_free) \
  F(SSL_CTX_get_cert_store) F(SSL_CTX_new) F(SSL_CTX_set_cipher_list) F(SSL_CTX_set_ciphersuites) \
  F(SSL_CTX_set_options) F(SSL_CTX_set_session_id_context) F(SSL_CTX_set_verify) \
  F(SSL_CTX_use_PrivateKey) F(SSL_CTX_use_certificate) \
  F(SSL_accept) F(SSL_free) F(SSL_get_error) F(SSL_new) F(SSL_read_ex) F(SSL_set_bio) \
  F(SSL_shutdown) F(SSL_write_ex) F(TLS_server_method) F(X509_STORE_add_cert) F(X509_free)
// clang-format on

#define DASHCACHED_PRAGMA(text) _Pragma(#text)
#define DASHCACHED_MAKE_WEAK(name) DASHCACHED_PRAGMA(weak name)
DASHCACHED_OPENSSL_FUNCTIONS(DASHCACHED_MAKE_WEAK)

namespace dashcached {

template <auto kFree>
struct FreeWith {
  template <typename T>
  void operator()(T* object) const {
    kFree(object);
  }
};

// Owns one of OpenSSL's objects.
template <typename T, auto kFree>
using Owned = std::unique_ptr<T, FreeWith<kFree>>;

}  // namespace dashcached
