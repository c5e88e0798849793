// confine seccomp|no-aio|memlock PROGRAM [ARGUMENT...]: runs a program as a container would.

#include <errno.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

static int deny(unsigned call) {
  struct sock_filter filter[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog program = {sizeof filter / sizeof filter[0], filter};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) return -1;
  return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
}

static int limit_locked_memory(void) {
  // The limit does not bind a process that has CAP_IPC_LOCK, which root regains on exec.
  if (geteuid() == 0 && prctl(PR_CAPBSET_READ, CAP_IPC_LOCK, 0, 0, 0) == 1 &&
      prctl(PR_CAPBSET_DROP, CAP_IPC_LOCK, 0, 0, 0) != 0) {
    return -1;
  }
  struct rlimit limit = {64 * 1024, 64 * 1024};
  return setrlimit(RLIMIT_MEMLOCK, &limit);
}

static int confine(const char* way) {
  if (strcmp(way, "memlock") == 0) return limit_locked_memory();
  if (strcmp(way, "seccomp") == 0) return deny(__NR_io_uring_setup);
  if (strcmp(way, "no-aio") == 0) return deny(__NR_io_uring_setup) || deny(__NR_io_setup);
  errno = EINVAL;
  return -1;
}

int main(int argc, char** argv) {
  if (argc < 3) {
    fputs("usage: confine seccomp|no-aio|memlock PROGRAM [ARGUMENT...]\n", stderr);
    return 2;
  }
  if (confine(argv[1]) != 0) {
    perror(argv[1]);
    return 1;
  }
  execvp(argv[2], argv + 2);
  perror(argv[2]);
  return 1;
}
