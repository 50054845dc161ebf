add_library(epsfs_test_workspace STATIC ../support/workspace.cc)
target_compile_definitions(epsfs_test_workspace PUBLIC EPSFS_BIN_DIR="$<TARGET_FILE_DIR:epsfs>")
target_link_libraries(epsfs_test_workspace PUBLIC epsfs_test_support)
add_dependencies(epsfs_test_workspace epsfs)

epsfs_test(tools_test
           SOURCES interface_test.cc ../support/mount_fixture.cc cli/text_test.cc
                   commands/commands_test.cc commands/host_test.cc commands/inspection_test.cc
                   commands/upgrade_test.cc mounting/mount_options_test.cc transfer/transfer_test.cc
                   transfer/archive/archives_test.cc transfer/archive/zips_test.cc
           LIBRARIES epsfs_tools epsfs_test_workspace)
target_compile_definitions(tools_test PRIVATE EPSFS_LIBRARY="$<TARGET_FILE:epsfs_shared>"
                           EPSFS_FROZEN_DIR="${CMAKE_CURRENT_SOURCE_DIR}/frozen")
add_dependencies(tools_test epsfs_shared)

epsfs_test(mkfs_test
           SOURCES commands/footholds_test.cc commands/habits_test.cc commands/same_uuid_test.cc
                   mounting/fstab_test.cc transfer/reproducible_test.cc ../support/mount_fixture.cc
           LIBRARIES epsfs_tools epsfs_test_workspace)
target_compile_definitions(mkfs_test PRIVATE EPSFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
