// What start-up asks of a filesystem, and Node cannot tell.

#include <fcntl.h>
#include <sys/statvfs.h>

#include "binding.h"
#include "exports.h"

namespace dashcached {
namespace {

// Blocks are counted in f_frsize, which Node leaves out. Its f_bsize is only the best size for a
// transfer, and is 256 times as large on virtiofs.
double FreeSpaceBytes(int32_t fd) {
  struct statvfs space {};
  if (fstatvfs(fd, &space) != 0) Fail(errno, "fstatvfs");
  // ramfs and some FUSE filesystems keep no count, and report no blocks at all.
  if (space.f_blocks == 0) return -1;
  return static_cast<double>(space.f_bavail) * static_cast<double>(space.f_frsize);
}

bool HasRecordLock(int32_t fd) {
  struct flock lock {};
  lock.l_type = F_WRLCK;
  if (fcntl(fd, F_GETLK, &lock) != 0) Fail(errno, "fcntl");
  return lock.l_type != F_UNLCK;
}

bool PunchHole(int32_t fd, size_t offset_bytes, size_t size_bytes) {
  int result;
  do {
    result = fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                       static_cast<off_t>(offset_bytes), static_cast<off_t>(size_bytes));
  } while (result != 0 && errno == EINTR);
  return result == 0;
}

}  // namespace

void ExportFilesystem(Napi::Env env, Napi::Object exports) {
  Export<FreeSpaceBytes>(env, exports, "freeSpaceBytes");
  Export<HasRecordLock>(env, exports, "hasRecordLock");
  Export<PunchHole>(env, exports, "punchHole");
}

}  // namespace dashcached
