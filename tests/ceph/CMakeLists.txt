# ctest runs only the tests that need no cluster. scripts/test-ceph runs them all.
add_executable(ceph_test alone_test.cc failover_test.cc faults_test.cc fixture.cc volumes_test.cc
               ../support/mount_fixture.cc)
target_link_libraries(ceph_test PRIVATE epsfs_lib epsfs_fuse epsfs_test_workspace GTest::gtest_main)
target_compile_definitions(ceph_test PRIVATE EPSFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}"
                           EPSFS_SANITIZED=$<BOOL:$<1:${EPSFS_SANITIZE}>>)
set_target_properties(ceph_test PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
gtest_discover_tests(ceph_test DISCOVERY_MODE PRE_TEST TEST_FILTER WithoutCluster.*
                     PROPERTIES TIMEOUT 300 LABELS ceph_test)
