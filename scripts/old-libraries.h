// The build puts this file before each of the addon's sources, so that a binary made on a new
// system asks for nothing that glibc 2.28 and GCC 8's libstdc++ lack. Node's own binaries need the
// same two. scripts/prebuild.mjs names any symbol that gets past this file.
#pragma once

#include <features.h>

// Since GCC 11 the containers call this for an impossible length. Before, they threw bad_alloc.
#define __throw_bad_array_new_length __throw_bad_alloc

// glibc 2.34 moved libdl into libc and gave its functions a new version. The first one still works.
#if __GLIBC__ == 2 && __GLIBC_MINOR__ >= 34
#if defined(__x86_64__)
__asm__(".symver dlsym, dlsym@GLIBC_2.2.5");
#elif defined(__aarch64__)
__asm__(".symver dlsym, dlsym@GLIBC_2.17");
#endif
#endif
