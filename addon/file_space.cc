// fallocate on Node's thread pool, which node:fs lacks.

#include <fcntl.h>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

class Fallocate : public Napi::AsyncWorker {
 public:
  Fallocate(int fd, size_t offset_bytes, size_t size_bytes, Napi::Function done)
      : Napi::AsyncWorker(done, "dashcached:fallocate"),
        fd_(fd),
        offset_bytes_(static_cast<off_t>(offset_bytes)),
        size_bytes_(static_cast<off_t>(size_bytes)) {}

 private:
  void Execute() override {
    do {
      result_ = fallocate(fd_, 0, offset_bytes_, size_bytes_) == 0 ? 0 : -errno;
    } while (result_ == -EINTR);
  }

  std::vector<napi_value> GetResult(Napi::Env env) override {
    return {Napi::Number::New(env, result_)};
  }

  const int fd_;
  const off_t offset_bytes_;
  const off_t size_bytes_;
  int result_ = 0;
};

void Reserve(int32_t fd, size_t offset_bytes, size_t size_bytes, Napi::Value done) {
  if (!done.IsFunction()) Fail(EINVAL, "expected a function");
  // An AsyncWorker deletes itself.
  (new Fallocate(fd, offset_bytes, size_bytes, done.As<Napi::Function>()))->Queue();
}

}  // namespace

void ExportFileSpace(Napi::Env env, Napi::Object exports) {
  Export<Reserve>(env, exports, "reserveFileSpace");
}

}  // namespace dashcached
