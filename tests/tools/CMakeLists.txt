add_library(epsfs_test_workspace STATIC ../support/workspace.cc)
target_compile_definitions(epsfs_test_workspace PUBLIC EPSFS_BIN_DIR="$<TARGET_FILE_DIR:epsfs>")
target_link_libraries(epsfs_test_workspace PUBLIC epsfs_test_support)
add_dependencies(epsfs_test_workspace epsfs)

epsfs_test(tools_test
           SOURCES commands_test.cc file_device_test.cc host_test.cc inspection_test.cc
                   interface_test.cc parsing_test.cc transfer_test.cc ../mount/fixture.cc
                   archives_test.cc zips_test.cc
           LIBRARIES epsfs_tools epsfs_test_workspace)
target_compile_definitions(tools_test PRIVATE EPSFS_LIBRARY="$<TARGET_FILE:epsfs_shared>"
                           EPSFS_FROZEN_DIR="${CMAKE_CURRENT_SOURCE_DIR}/frozen")
add_dependencies(tools_test epsfs_shared)
