#!/bin/bash
# Runs some specs against the prebuilt arm64 addon, on Debian 13's arm64 Node under qemu-user.
# It needs root, debootstrap and qemu-user. The specs themselves run on this machine's Node.
#
#   scripts/test-arm64.sh [FOLDER]
#
# The arm64 system is kept in FOLDER, if one is named, for the next run.
set -euo pipefail
root=${1:+$(realpath -m "$1")}
cd "$(dirname "$0")/.."

if [ -z "$root" ]; then
  root=$(mktemp -d)
  trap 'rm -rf "$root"' EXIT
fi

# Unpacking is enough for these packages, and installing them would have to be emulated.
if [ ! -e "$root/lib" ]; then
  debootstrap --arch=arm64 --variant=minbase --include=nodejs --download-only trixie "$root" >/dev/null
  for package in "$root"/var/cache/apt/archives/{lib,node,zlib}*.deb; do dpkg -x "$package" "$root"; done
  ln -s usr/lib "$root/lib"
fi

# Without PREBUILDS_ONLY the loader would take this machine's addon from build/.
export DASHCACHED_TEST_NODE=$root/node
printf '#!/bin/bash\nPREBUILDS_ONLY=1 exec qemu-aarch64 -cpu cortex-a72 -L %q %q "$@"\n' \
  "$root" "$root/usr/bin/node" >"$DASHCACHED_TEST_NODE"
chmod +x "$DASHCACHED_TEST_NODE"

# qemu-user has no io_uring, and takes ten seconds or more to start a server. These specs start few.
# The fixtures were written on x86-64, so they show that the two processors' checksums agree.
# Use an idle machine: one transcript allows only ten seconds for the time left on an item.
export DASHCACHED_TEST_MODE=portable DASHCACHED_TEST_PATIENCE_MS=120000 TAP_TIMEOUT=900
node scripts/test.mjs spec/wire/{commands,framing}.spec.mjs spec/snapshot/fixtures.spec.mjs
