// What start-up asks of a filesystem, and Node cannot tell.

#include <fcntl.h>
#include <sys/mman.h>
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

char* MapFile(int32_t fd, size_t size_bytes) {
  void* address = mmap(nullptr, size_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (address == MAP_FAILED) Fail(errno, "mmap");
  // With read-ahead the kernel may cache the file in large folios, and write back a whole one for
  // each byte that changes.
  madvise(address, size_bytes, MADV_RANDOM);
  return static_cast<char*>(address);
}

}  // namespace

void ExportFilesystem(Napi::Env env, Napi::Object exports) {
  Export<FreeSpaceBytes>(env, exports, "freeSpaceBytes");
  Export<HasRecordLock>(env, exports, "hasRecordLock");
  Export<PunchHole>(env, exports, "punchHole");
  Export<MapFile>(env, exports, "mapFile");
}

}  // namespace dashcached
