{
  "targets": [
    {
      "target_name": "dashcached",
      "sources": [
        "addon/addon.cc",
        "addon/blob_bindings.cc",
        "addon/blob_heap.cc",
        "addon/clock.cc",
        "addon/crc32c.cc",
        "addon/doorbell.cc",
        "addon/errors.cc",
        "addon/file_space.cc",
        "addon/filesystem.cc",
        "addon/hang_up.cc",
        "addon/mapping.cc",
        "addon/memlock.cc",
        "addon/memory_bindings.cc",
        "addon/posix_process.cc",
        "addon/posix_sockets.cc",
        "addon/readiness.cc",
        "addon/receive_buffers.cc",
        "addon/ring.cc",
        "addon/ring_bindings.cc",
        "addon/uring.cc",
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
