// What start-up needs of files and of the process, and Node lacks.

#include <fcntl.h>
#include <sys/file.h>
#include <sys/resource.h>

#include "binding.h"
#include "exports.h"
#include "mapping.h"
#include "memlock.h"

namespace dashcached {
namespace {

// flock belongs to the open file, so unlike fcntl's locks it also parts servers in one process.
void LockFile(int32_t fd) {
  if (flock(fd, LOCK_EX | LOCK_NB) != 0) Fail(errno, "flock");
}

void AllocateFile(int32_t fd, size_t size_bytes) {
  while (fallocate(fd, 0, 0, static_cast<off_t>(size_bytes)) != 0) {
    if (errno != EINTR) Fail(errno, "fallocate");
  }
}

void SetDirectIo(int32_t fd, bool on) {
  const int flags = fcntl(fd, F_GETFL);
  if (flags < 0 || fcntl(fd, F_SETFL, on ? flags | O_DIRECT : flags & ~O_DIRECT) != 0) {
    Fail(errno, "fcntl");
  }
}

// Past the hard limit if we may, and otherwise up to it.
rlim_t RaiseLimit(int resource, rlim_t wanted) {
  rlimit limit{};
  if (getrlimit(resource, &limit) != 0) Fail(errno, "getrlimit");
  if (limit.rlim_cur >= wanted) return limit.rlim_cur;
  const rlimit past_hard{wanted, wanted};
  if (limit.rlim_max < wanted && setrlimit(resource, &past_hard) == 0) return wanted;
  const rlimit up_to_hard{limit.rlim_max, limit.rlim_max};
  return setrlimit(resource, &up_to_hard) == 0 ? limit.rlim_max : limit.rlim_cur;
}

size_t RaiseOpenFileLimit(size_t wanted) { return RaiseLimit(RLIMIT_NOFILE, wanted); }

void LiftMemoryLockLimit() { RaiseLimit(RLIMIT_MEMLOCK, RLIM_INFINITY); }

// Not mlockall: V8 aborts when it cannot discard pages of its heap, as it cannot locked ones.
void LockMemory() {
  // The limit counts address space, of which we reserve far more than we use. Unless it does not
  // bind us, a mapping would fail some day, long after the start.
  if (const int error = TryLockingPastLimit()) Fail(error, "mlock2");
  LockFutureMappings();
}

}  // namespace

void ExportPosixProcess(Napi::Env env, Napi::Object exports) {
  Export<LockFile>(env, exports, "lockFile");
  Export<AllocateFile>(env, exports, "allocateFile");
  Export<SetDirectIo>(env, exports, "setDirectIo");
  Export<RaiseOpenFileLimit>(env, exports, "raiseOpenFileLimit");
  Export<LiftMemoryLockLimit>(env, exports, "liftMemoryLockLimit");
  Export<LockMemory>(env, exports, "lockMemory");
}

}  // namespace dashcached
