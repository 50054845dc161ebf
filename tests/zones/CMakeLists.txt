epsfs_test(zones_test SOURCES schema_test.cc LIBRARIES epsfs_zones)
