#include <fcntl.h>

#include <algorithm>
#include <stdexcept>
#include <unordered_map>

#include "binding.h"
#include "exports.h"
#include "helper_threads.h"
#include "tls_context.h"
#include "tls_session.h"

namespace dashcached {
namespace {

// One thread's sessions, by a number that JS chooses, and the thread that does their handshakes.
// A signature takes a millisecond or more, in which a shard could answer hundreds of requests.
struct TlsSessions {
  explicit TlsSessions(int doorbell_fd)
      : finished(std::make_shared<FinishedJobs>(fcntl(doorbell_fd, F_DUPFD_CLOEXEC, 0))),
        handshaker("tls handshakes", 1, finished) {}

  const std::shared_ptr<FinishedJobs> finished;
  HelperThreads handshaker;
  std::vector<Exchange::Completion> finished_steps;
  // Shared, because a connection may close while its handshake is on the other thread.
  std::unordered_map<int32_t, std::shared_ptr<TlsSession>> by_id;
};

Napi::Value FindMissingFunction(const Napi::CallbackInfo& call) {
  const char* name = FindMissingOpenSslFunction();
  return name == nullptr ? call.Env().Undefined() : Napi::String::New(call.Env(), name);
}

SSL_CTX* CreateContext(Napi::Value settings_object) {
  const auto from = settings_object.As<Napi::Object>();
  const auto text = [&](const char* name) { return from.Get(name).As<Napi::String>().Utf8Value(); };
  const auto flag = [&](const char* name) { return from.Get(name).As<Napi::Boolean>().Value(); };
  const TlsSettings settings{text("chain"),
                             text("key"),
                             text("authorities"),
                             text("ciphers"),
                             text("suites"),
                             from.Get("minVersion").As<Napi::Number>().Int32Value(),
                             flag("asksForCertificate"),
                             flag("requiresCertificate")};
  try {
    return CreateTlsContext(settings).release();
  } catch (const std::invalid_argument& error) {
    throw Napi::Error::New(from.Env(), error.what());
  }
}

// Its sessions keep it alive for as long as they need it.
void ReleaseContext(SSL_CTX* context) { SSL_CTX_free(context); }

void DeleteSessions(void* sessions) { delete static_cast<TlsSessions*>(sessions); }

TlsSessions* CreateSessions(Napi::Value doorbell_fd) {
  auto* sessions = new TlsSessions(binding::FromJs<int32_t>(doorbell_fd.Env(), doorbell_fd));
  napi_add_env_cleanup_hook(doorbell_fd.Env(), DeleteSessions, sessions);
  return sessions;
}

void DestroySessions(Napi::Value handle) {
  auto* sessions = binding::FromJs<TlsSessions*>(handle.Env(), handle);
  napi_remove_env_cleanup_hook(handle.Env(), DeleteSessions, sessions);
  DeleteSessions(sessions);
}

TlsSession* OpenSession(TlsSessions* sessions, int32_t id, SSL_CTX* context) {
  return (sessions->by_id[id] = std::make_shared<TlsSession>(context)).get();
}

void CloseSession(TlsSessions* sessions, int32_t id) { sessions->by_id.erase(id); }

void BeginStep(TlsSessions* sessions, int32_t id, const char* records, size_t size_bytes) {
  const auto found = sessions->by_id.find(id);
  if (found == sessions->by_id.end()) Fail(EINVAL, "not an open session");
  sessions->handshaker.Post(id, [session = found->second, copy = std::string(records, size_bytes)] {
    return static_cast<int32_t>(session->Handshake(copy));
  });
}

// Fills the array with pairs: a session's id, and the bytes that its step used or a negative errno.
int32_t TakeFinishedSteps(TlsSessions* sessions, Napi::Value pairs_array) {
  auto pairs = pairs_array.As<Napi::Int32Array>();
  std::vector<Exchange::Completion>& steps = sessions->finished_steps;
  sessions->finished->MoveTo(steps);
  const size_t count = std::min(steps.size(), pairs.ElementLength() / 2);
  for (size_t at = 0; at < count; at++) {
    pairs[2 * at] = steps[at].token;
    pairs[2 * at + 1] = steps[at].result;
  }
  steps.erase(steps.begin(), steps.begin() + static_cast<ptrdiff_t>(count));
  return static_cast<int32_t>(count);
}

// What the last call left is put in the slots too, which saves JS two more calls.
size_t WithStatus(const TlsSession& session, size_t result) {
  binding::slots[1] = static_cast<double>(session.state());
  binding::slots[2] = static_cast<double>(session.spilled_bytes());
  return result;
}

size_t ReadStatus(const TlsSession* session) { return WithStatus(*session, 0); }

size_t Decrypt(TlsSession* session, const char* records, size_t size_bytes, char* plain) {
  return WithStatus(*session, session->Decrypt({records, size_bytes}, plain));
}

size_t Encrypt(TlsSession* session, const char* plain, size_t size_bytes, char* records,
               size_t capacity_bytes) {
  return WithStatus(*session, session->Encrypt({plain, size_bytes}, records, capacity_bytes));
}

size_t SayGoodbye(TlsSession* session) {
  session->SayGoodbye();
  return ReadStatus(session);
}

size_t TakeSpilled(TlsSession* session, char* into) {
  session->TakeSpilled(into);
  return ReadStatus(session);
}

}  // namespace

void ExportTls(Napi::Env env, Napi::Object exports) {
  exports.Set("findMissingTlsFunction", Napi::Function::New<FindMissingFunction>(env));
  Export<CreateContext>(env, exports, "createTlsContext");
  Export<ReleaseContext>(env, exports, "releaseTlsContext");
  Export<CreateSessions>(env, exports, "createTlsSessions");
  Export<DestroySessions>(env, exports, "destroyTlsSessions");
  Export<OpenSession>(env, exports, "openTlsSession");
  Export<CloseSession>(env, exports, "closeTlsSession");
  Export<BeginStep>(env, exports, "beginTlsStep");
  Export<TakeFinishedSteps>(env, exports, "takeFinishedTlsSteps");
  ExportQuick<ReadStatus>(env, exports, "readTlsStatus");
  ExportQuick<Decrypt>(env, exports, "decryptTls");
  ExportQuick<Encrypt>(env, exports, "encryptTls");
  ExportQuick<SayGoodbye>(env, exports, "sayTlsGoodbye");
  ExportQuick<TakeSpilled>(env, exports, "takeSpilledTls");
}

}  // namespace dashcached
