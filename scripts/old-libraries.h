// The build puts this file before each of the addon's sources, so that a binary made on a new
// system asks for nothing that glibc 2.28 and GCC 8's libstdc++ lack. Node's own binaries need the
// same two. scripts/prebuild.mjs names any symbol that gets past this file.
#pragma once

// Any header of the C++ library brings its settings, and the C library's version. gyp also reads
// this file as C, when it asks a cross-compiler what it compiles for.
#ifdef __cplusplus
#include <cstddef>
#endif

#if defined(__cplusplus) && defined(__GLIBC__)

// Since GCC 11 the containers call this for an impossible length. Before, they threw bad_alloc.
#define __throw_bad_array_new_length __throw_bad_alloc

// A timed wait then uses pthread_cond_timedwait, and not the function that came with glibc 2.30.
#undef _GLIBCXX_USE_PTHREAD_COND_CLOCKWAIT

// shared_ptr asks glibc 2.32 whether the process has only one thread. Node never does.
#define _SYS_SINGLE_THREADED_H
constexpr char __libc_single_threaded = 0;

// glibc 2.34 moved libpthread into libc, and gave its functions a new version beside the first.
#if __GLIBC_PREREQ(2, 34) && defined(__x86_64__)
__asm__(".symver pthread_setname_np, pthread_setname_np@GLIBC_2.12");
#elif __GLIBC_PREREQ(2, 34) && defined(__aarch64__)
__asm__(".symver pthread_setname_np, pthread_setname_np@GLIBC_2.17");
#endif

#endif
