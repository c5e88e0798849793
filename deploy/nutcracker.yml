# twemproxy (Debian's nutcracker) in front of three servers. docs/fleet.md explains the choices.
cache:
  listen: 127.0.0.1:22121
  hash: fnv1a_64
  distribution: ketama
  # Ejecting a host moves its keys to the others and later back, where old values would be served.
  auto_eject_hosts: false
  # With more than one, a client's pipelined get could overtake its own set.
  server_connections: 1
  # In milliseconds. It leaves room for a server that is slowing its writers to the disk's pace.
  timeout: 2000
  tcpkeepalive: true
  # address:port:weight name. Keys follow the name, so a server can move without a rehash.
  servers:
    - 127.0.0.1:11211:1 cache-a
    - 127.0.0.1:11212:1 cache-b
    - 127.0.0.1:11213:1 cache-c
