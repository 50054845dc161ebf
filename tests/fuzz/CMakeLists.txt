add_library(epsfs_fuzz_targets STATIC decoders.cc image.cc seed_inputs.cc sparse_image.cc
            stream.cc)
target_link_libraries(epsfs_fuzz_targets PUBLIC epsfs_fs)

add_executable(grow_seeds grow_seeds.cc)
target_link_libraries(grow_seeds PRIVATE epsfs_fuzz_targets)

if(EPSFS_FUZZ)
  add_executable(fuzzer fuzzer.cc)
  target_link_options(fuzzer PRIVATE -fsanitize=fuzzer)
else()
  add_library(fuzzer OBJECT fuzzer.cc)
  epsfs_test(fuzz_test SOURCES bounds_test.cc targets_test.cc LIBRARIES epsfs_fuzz_targets)
endif()
target_link_libraries(fuzzer PRIVATE epsfs_fuzz_targets)
set_target_properties(fuzzer grow_seeds PROPERTIES
                      RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
