epsfs_test(zones_test SOURCES file_data_test.cc pins_test.cc schema_test.cc LIBRARIES epsfs_zones)
