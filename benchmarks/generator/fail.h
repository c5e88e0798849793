#pragma once

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <string>

enum class Exit { kWrongReply = 1, kCannotRun = 2 };

[[noreturn]] inline void Fail(const std::string& message, Exit status = Exit::kCannotRun) {
  std::fprintf(stderr, "%s\n", message.c_str());
  std::exit(static_cast<int>(status));
}

[[noreturn]] inline void FailWithErrno(const std::string& action, int error = errno) {
  Fail("Cannot " + action + ": " + std::strerror(error));
}
