epsfs_test(storage_test SOURCES storage_test.cc LIBRARIES epsfs_storage)
