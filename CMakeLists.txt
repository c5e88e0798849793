# The development build of the addon, for cmake-js. An install builds binding.gyp instead.
#
#   npx cmake-js build --out build-cmake --CDSANITIZE=ON
#   export DASHCACHED_ADDON=$PWD/build-cmake/Release/dashcached.node
#   export LD_PRELOAD="$(c++ -print-file-name=libasan.so) $(c++ -print-file-name=libstdc++.so)"
#   export ASAN_OPTIONS=detect_leaks=0
#
# The last two lines are for SANITIZE alone: Node itself is not built with the sanitizers.

cmake_minimum_required(VERSION 3.18)
project(dashcached LANGUAGES CXX)

option(SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# cmake-js brings Node-API's headers but not libuv's, which come with Node.
find_program(NODE_PROGRAM node REQUIRED)
get_filename_component(node_program "${NODE_PROGRAM}" REALPATH)
get_filename_component(node_folder "${node_program}" DIRECTORY)
find_path(UV_INCLUDE_DIR uv.h HINTS "${node_folder}/../include/node" REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS addon/*.cc)
add_library(dashcached SHARED ${sources})
set_target_properties(dashcached PROPERTIES PREFIX "" SUFFIX ".node")
target_include_directories(dashcached SYSTEM PRIVATE ${CMAKE_JS_INC} ${UV_INCLUDE_DIR})
target_compile_definitions(dashcached PRIVATE
  NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
target_compile_options(dashcached PRIVATE -g -Wall -Wextra -Wshadow)

if(SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(dashcached PRIVATE ${sanitizers} -O1 -fno-omit-frame-pointer)
  target_compile_definitions(dashcached PRIVATE _GLIBCXX_ASSERTIONS)
  target_link_options(dashcached PRIVATE ${sanitizers})
endif()
