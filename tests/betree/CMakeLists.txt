epsfs_test(betree_test SOURCES merge_test.cc LIBRARIES epsfs_betree)
