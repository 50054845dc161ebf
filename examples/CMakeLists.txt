# A project of its own, which builds against an installed epsfs:
#
#   cmake -S examples -B examples/build -DCMAKE_PREFIX_PATH=PREFIX && cmake --build examples/build
cmake_minimum_required(VERSION 3.22)
project(epsfs_examples LANGUAGES CXX)

if(NOT TARGET epsfs::epsfs)  # epsfs's own build has it already.
  find_package(epsfs REQUIRED)
endif()

foreach(example hello ledger)
  add_executable(${example} ${example}.cc)
  target_link_libraries(${example} PRIVATE epsfs::epsfs)
endforeach()
