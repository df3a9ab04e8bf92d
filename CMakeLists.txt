cmake_minimum_required(VERSION 3.25)
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG" CACHE STRING "Flags of the Release build")
project(mcring VERSION 0.2.0 LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

option(BUILD_TESTING "Build the tests and benchmarks" ON)
option(MCRING_WERROR "Treat compiler warnings as errors" OFF)
option(MCRING_FUZZ "Build the libFuzzer targets, which need clang" OFF)
# Most of a file's build time goes on the headers that it shares with its neighbours.
option(CMAKE_UNITY_BUILD "Compile the files of a folder together" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 20 CACHE STRING "How many files are compiled together")
set(MCRING_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined or thread")

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()

# Ring shares are rounded in floating point, so a fused multiply-add would move keys.
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion
                    -Wno-missing-field-initializers -ffp-contract=off)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  add_compile_options(-Wno-subobject-linkage)  # It takes a source file of a unity build for a header.
  add_compile_options(--param=ggc-min-heapsize=600000)  # in KiB. Collecting its garbage less often saves a sixth.
endif()
if(MCRING_WERROR)
  add_compile_options(-Werror)
endif()
if(MCRING_SANITIZE)
  add_compile_options(-fsanitize=${MCRING_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${MCRING_SANITIZE})
endif()
if(MCRING_SANITIZE STREQUAL thread AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  add_compile_options(-Wno-tsan)  # about fences in Asio, which it does not rely on between our threads
endif()
if(MCRING_FUZZ)
  add_compile_options(-fno-sanitize=function)  # clang 14 cannot assemble it in a coroutine
endif()

include(cmake/Dependencies.cmake)
include(GNUInstallDirs)
add_subdirectory(src)
add_subdirectory(packaging)

if(BUILD_TESTING)
  enable_testing()
  if(NOT MCRING_SANITIZE)
    add_subdirectory(bench)
  endif()
  add_subdirectory(tests)
endif()
