#!/bin/bash
# Builds the image from this folder, and runs spec/deploy/image.check.mjs on it. It needs root,
# buildah, debootstrap, iproute2 and helm, and no container engine or image registry.
#
#   scripts/test-image.sh [FOLDER]
#
# The base image takes minutes to make. It is kept in FOLDER, if one is named, for the next run.
set -euo pipefail
work=${1:+$(realpath -m "$1")}
cd "$(dirname "$0")/.."

for tool in buildah debootstrap ip helm; do
  command -v $tool >/dev/null || { echo "$tool is not installed." >&2 && exit 1; }
done
[ "$(id -u)" = 0 ] || { echo "Run this as root." >&2 && exit 1; }

if [ -z "$work" ]; then
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
fi
mkdir -p "$work"
printf '[storage]\ndriver = "vfs"\ngraphroot = "%s"\nrunroot = "%s"\n' "$work/images" "$work/run" \
  >"$work/storage.conf"
export CONTAINERS_STORAGE_CONF=$work/storage.conf BUILDAH_ISOLATION=chroot
# The other format has no health check.
export BUILDAH_FORMAT=docker

# What Node's slim image is: a small Debian with Node, its headers and npm in /usr/local.
make_base() {
  local prefix container root
  prefix=$(node -p 'path.resolve(process.execPath, "../..")')
  container=$(buildah from scratch)
  root=$(buildah mount "$container")
  debootstrap --variant=minbase bookworm "$root" >/dev/null
  (cd "$prefix" && cp -a --parents bin/node include/node lib/node_modules/npm "$root/usr/local")
  ln -s ../lib/node_modules/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
  buildah config --env "npm_config_registry=$(npm config get registry)" "$container"
  if [ -n "${NODE_EXTRA_CA_CERTS:-}" ]; then
    cp -L "$NODE_EXTRA_CA_CERTS" "$root/etc/extra-ca.pem"
    buildah config --env NODE_EXTRA_CA_CERTS=/etc/extra-ca.pem "$container"
  fi
  buildah commit --quiet --rm "$container" dashcached-base
}

buildah inspect --type image dashcached-base >/dev/null 2>&1 || make_base
buildah build --pull-never --build-arg BASE=dashcached-base --tag dashcached . >&2

# The image listens on every address, so it gets a network with loopback alone. buildah gives a
# container this machine's /dev, so /dev/shm is replaced too.
unshare --net --pid --mount-proc --kill-child \
  sh -c 'ip link set lo up && mount -t tmpfs shm /dev/shm && node spec/deploy/image.check.mjs; exit'
