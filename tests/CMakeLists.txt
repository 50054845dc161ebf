find_package(GTest REQUIRED)
include(GoogleTest)

if(NOT EPSFS_SANITIZE)
  add_compile_options(-O1)
endif()

# epsfs_test(NAME SOURCES file... LIBRARIES library...) adds one test program. NAME labels
# its tests, for ctest -L.
function(epsfs_test name)
  cmake_parse_arguments(ARG "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_SOURCES})
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} epsfs_test_support GTest::gtest_main)
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST PROPERTIES TIMEOUT 300 LABELS ${name})
endfunction()

add_library(epsfs_test_support STATIC support/crash_device.cc support/seeds.cc)
target_link_libraries(epsfs_test_support PUBLIC epsfs_storage GTest::gtest)
add_subdirectory(storage)
add_subdirectory(betree)
add_subdirectory(fuzz)
add_subdirectory(journal)
add_subdirectory(tools)
add_subdirectory(lib)
if(NOT EPSFS_SANITIZE)  # Other programs cannot link an instrumented library.
  add_subdirectory(packaging)
endif()
add_subdirectory(mount)
add_subdirectory(zones)
add_subdirectory(fs)
add_subdirectory(format)
add_subdirectory(crash)
add_subdirectory(repair)
