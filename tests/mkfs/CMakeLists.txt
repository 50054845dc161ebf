epsfs_test(mkfs_test
           SOURCES footholds_test.cc fstab_test.cc habits_test.cc reproducible_test.cc
                   same_uuid_test.cc ../mount/fixture.cc
           LIBRARIES epsfs_tools epsfs_test_workspace)
target_compile_definitions(mkfs_test PRIVATE EPSFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
