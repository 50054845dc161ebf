epsfs_test(lib_test SOURCES batch_test.cc files_test.cc refusals_test.cc snapshots_test.cc
           LIBRARIES epsfs::epsfs epsfs_test_workspace)
