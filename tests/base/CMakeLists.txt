epsfs_test(base_test SOURCES thread_pool_test.cc LIBRARIES epsfs_base)
