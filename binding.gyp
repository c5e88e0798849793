{
  "targets": [
    {
      "target_name": "dashcached",
      "sources": [
        "addon/addon.cc",
        "addon/aio.cc",
        "addon/blob_bindings.cc",
        "addon/blob_heap.cc",
        "addon/client_sockets.cc",
        "addon/clock.cc",
        "addon/crc32c.cc",
        "addon/doorbell.cc",
        "addon/engine_bindings.cc",
        "addon/epoll.cc",
        "addon/epoll_engine.cc",
        "addon/errors.cc",
        "addon/filesystem.cc",
        "addon/file_lane.cc",
        "addon/helper_threads.cc",
        "addon/mapping.cc",
        "addon/memlock.cc",
        "addon/memory_bindings.cc",
        "addon/posix_process.cc",
        "addon/posix_sockets.cc",
        "addon/receive_buffers.cc",
        "addon/tls_bindings.cc",
        "addon/tls_context.cc",
        "addon/tls_session.cc",
        "addon/uring.cc",
        "addon/uring_engine.cc",
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_CPP_EXCEPTIONS",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS",
      ],
      "cflags!": ["-fno-exceptions"],
      "cflags_cc!": ["-fno-exceptions"],
      "cflags_cc": ["-std=c++17", "-fvisibility=hidden", "-fno-plt"],
    }
  ]
}
