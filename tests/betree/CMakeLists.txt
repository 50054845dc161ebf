epsfs_test(betree_test
  SOURCES bloom_test.cc merge_test.cc message_test.cc segment_test.cc cache/cache_test.cc
  LIBRARIES epsfs_betree)
