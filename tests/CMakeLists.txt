find_package(GTest REQUIRED)
include(GoogleTest)

# epsfs_test(NAME SOURCES file... LIBRARIES library...) adds one test program.
function(epsfs_test name)
  cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} epsfs_test_support GTest::gtest_main)
  target_compile_options(${name} PRIVATE -O1)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 300)
endfunction()

add_library(epsfs_test_support STATIC support/crash_device.cc support/seeds.cc)
target_link_libraries(epsfs_test_support PUBLIC epsfs_storage GTest::gtest)
add_subdirectory(journal)
add_subdirectory(tools)
add_subdirectory(mount)
