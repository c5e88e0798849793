#!/bin/sh
# As in Memcached's official image, arguments that begin with a flag are the server's, and any
# others are a command to run.
if [ $# = 0 ] || [ "${1#-}" != "$1" ]; then exec memcached "$@"; fi
exec "$@"
