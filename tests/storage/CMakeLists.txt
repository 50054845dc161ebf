epsfs_test(storage_test
  SOURCES features_test.cc features_in_store_test.cc segment_writer_test.cc
          segments_test.cc superblock_test.cc
          devices/fail_stop_device_test.cc devices/file_device_test.cc
          devices/transfer_test.cc
          space/allocator_test.cc space/extent_set_test.cc space/space_map_test.cc
  LIBRARIES epsfs_journal epsfs_test_workspace)
