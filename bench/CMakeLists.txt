find_package(benchmark REQUIRED)
pkg_check_modules(FUSE3 REQUIRED IMPORTED_TARGET fuse3>=3.14)

# Apart from the product's programs, which bench/run can take from another build.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bench)

add_library(epsfs_bench STATIC drive/model.cc load/latencies.cc)
target_link_libraries(epsfs_bench PUBLIC epsfs_base)

add_executable(bench-drive drive/main.cc)
target_compile_definitions(bench-drive PRIVATE FUSE_USE_VERSION=312 _FILE_OFFSET_BITS=64)
target_link_libraries(bench-drive PRIVATE epsfs_bench epsfs_storage PkgConfig::FUSE3)

add_executable(bench-load
  load/data_loads.cc load/main.cc load/mounted.cc load/name_loads.cc load/processes.cc)
target_link_libraries(bench-load PRIVATE epsfs_bench)

add_executable(bench-library load/library.cc)
target_link_libraries(bench-library PRIVATE epsfs_bench epsfs::epsfs)

add_executable(bench-tree tree.cc)
target_link_libraries(bench-tree PRIVATE epsfs_journal benchmark::benchmark_main)

add_executable(bench-space space.cc)
target_link_libraries(bench-space PRIVATE epsfs_lib)

add_custom_target(bench-programs DEPENDS bench-drive bench-library bench-load bench-space bench-tree)

if(EPSFS_TESTS)
  find_package(GTest REQUIRED)
  epsfs_test(bench_test SOURCES tests/bench_test.cc LIBRARIES epsfs_bench)
  add_test(NAME Bench.Harness COMMAND /usr/bin/python3 -B -m unittest discover -s tests
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endif()
