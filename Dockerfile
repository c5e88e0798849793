# docs/containers.md describes the image. BASE is any Debian or Ubuntu image with Node 20.11 or
# later and npm.
ARG BASE=node:24-slim

FROM ${BASE} AS build
RUN apt-get update -qq && apt-get install -qq --no-install-recommends g++ make python3
WORKDIR /src
COPY . .
RUN npm run build \
 && npm prune --omit=dev --ignore-scripts \
 && mkdir /opt/dashcached \
 && cp -r --parents bin deploy/image dist node_modules build/Release/dashcached.node package.json \
      LICENSE /opt/dashcached \
 && chmod -R a+rX /opt/dashcached

FROM ${BASE}
# Bitnami's chart probes with pgrep and stops the server with pkill. The user is the official
# image's, and the group of its folders is root's for platforms that make up a user id.
RUN apt-get update -qq && apt-get install -qq --no-install-recommends procps \
 && rm -rf /var/lib/apt/lists/* \
 && groupadd --gid 11211 memcache \
 && useradd --uid 11211 --gid memcache --shell /usr/sbin/nologin memcache \
 && install -d -o memcache -g root -m 775 /data /cache-state
COPY --from=build /opt/dashcached /opt/dashcached
# Manifests written for the official and Bitnami images name their scripts by these paths.
RUN ln -s /opt/dashcached/bin/dashcached.js /usr/local/bin/dashcached \
 && ln -sf /opt/dashcached/deploy/image/* /usr/local/bin \
 && mkdir -p /opt/bitnami/scripts/memcached \
 && for folder in "" /opt/bitnami/scripts/memcached; do \
      ln -s /usr/local/bin/docker-entrypoint.sh "$folder/entrypoint.sh" \
      && ln -s /usr/local/bin/memcached "$folder/run.sh" || exit; \
    done

# The health check learns the port from this file. /dev/shm is writable when the root is not.
ENV MEMCACHED_PORT_FILENAME=/dev/shm/dashcached.ports
USER 11211:11211
WORKDIR /data
EXPOSE 11211
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD ["dashcached-health"]
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["memcached"]
