epsfs_test(repair_test
  SOURCES campaign_test.cc failing_disk.cc repair_test.cc
  LIBRARIES epsfs_fs_testing)
