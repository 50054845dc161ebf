epsfs_test(zones_test SOURCES contents_test.cc schema_test.cc LIBRARIES epsfs_zones)
