cmake_minimum_required(VERSION 3.22)
project(epsfs VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "A write-optimised POSIX filesystem")

option(EPSFS_TESTS "Build the tests" ON)
option(EPSFS_BENCH "Build the programs that bench/run uses" OFF)
option(EPSFS_RBD "Open volumes on Ceph, if librbd's headers are there" ON)
option(EPSFS_WERROR "Treat warnings as errors" OFF)
option(EPSFS_FUZZ "Build for libFuzzer, with no checksum verified" OFF)
set(EPSFS_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined or thread")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
# Every layer is also a part of libepsfs.so, which exports only what include/ declares.
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
# CMAKE_UNITY_BUILD compiles each target as one file, so that its headers are parsed once. Names in
# anonymous namespaces must therefore be unique within a target.
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wno-sign-conversion
                    -Wnon-virtual-dtor -Woverloaded-virtual -Wno-missing-field-initializers
                    $<$<CXX_COMPILER_ID:Clang>:-Wthread-safety> $<$<BOOL:${EPSFS_WERROR}>:-Werror>)
# GCC sees uninitialised reads, and reads past the end, in the inline storage of a small_vector.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>
                    $<$<CXX_COMPILER_ID:GNU>:-Wno-stringop-overread>)
# GCC 12 sees an overlap in std::string's own copying, where there is none.
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>)
# Clang warns of libstdc++ 12's own std::stable_sort.
add_compile_options($<$<CXX_COMPILER_ID:Clang>:-Wno-deprecated-declarations>)
if(CMAKE_UNITY_BUILD)  # GCC takes an included source for a header, which must not hide its types.
  add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endif()
if(EPSFS_SANITIZE)  # Optimising instrumented code takes longer than running it.
  add_compile_options(-fsanitize=${EPSFS_SANITIZE} -fno-sanitize-recover=all -O0)
  add_compile_options(-D_GLIBCXX_ASSERTIONS -UNDEBUG)
  add_link_options(-fsanitize=${EPSFS_SANITIZE})
endif()
if(EPSFS_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link -O1)
  add_compile_definitions(FUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION)
  add_link_options(-fsanitize=fuzzer-no-link)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
find_package(absl REQUIRED)  # Only for its B-trees, which are faster and smaller than Boost's sets.
find_package(Boost 1.74 REQUIRED CONFIG)
find_package(fmt REQUIRED)
find_package(TBB REQUIRED CONFIG)

# Each folder is one library, and uses only those listed before it.
add_subdirectory(base)
add_subdirectory(storage)
add_subdirectory(betree)
add_subdirectory(journal)
add_subdirectory(zones)
add_subdirectory(fs)
if(EPSFS_FUZZ)  # No tool may be built that trusts damaged bytes.
  add_subdirectory(tests/fuzz)
  return()
endif()
add_subdirectory(storage/devices/rbd)
add_subdirectory(lib)
add_subdirectory(tools)
add_subdirectory(packaging)

if(EPSFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(EPSFS_BENCH)
  add_subdirectory(bench)
endif()
