#!/bin/sh
# Checks the layout of the C and C++ sources, and compiles the addon with every warning an error.
# With --fix, lays them out instead.
set -eu
cd "$(dirname "$0")/.."

if ! command -v clang-format >/dev/null; then
  echo "clang-format is not installed. On Debian: apt-get install clang-format" >&2
  exit 1
fi
sources=$(find . \( -name node_modules -o -name 'build*' -o -name .git \) -prune -o \
  \( -name '*.cc' -o -name '*.c' -o -name '*.h' \) -print | sort)
if [ "${1:-}" = --fix ]; then exec clang-format -i $sources; fi
clang-format --dry-run -Werror $sources

# node-gyp has found or fetched Node's headers, and noted where.
npm run --silent build addon
node_dir=$(sed -n 's/^ *"nodedir": "\(.*\)",$/\1/p' build/config.gypi)
set -- "${CXX:-c++}" -std=c++17 -Wall -Wextra -Wshadow -Werror -DNAPI_VERSION=8 \
  -DNAPI_CPP_EXCEPTIONS -isystem node_modules/node-addon-api -isystem "$node_dir/include/node"

# Nearly all of a file's compile time goes to napi.h, so that is compiled once.
echo '#include <napi.h>' >build/lint.h
"$@" -x c++-header build/lint.h -o build/lint.h.gch
printf '%s\n' addon/*.cc | xargs -n 1 -P "$(nproc)" "$@" -fsyntax-only -include build/lint.h
