# A model of a filesystem, a workload for it, and a volume to hold against it.
add_library(epsfs_fs_testing STATIC action.cc model.cc test_volume.cc workload.cc)
target_link_libraries(epsfs_fs_testing PUBLIC epsfs_fs epsfs_test_support)

epsfs_test(threads_test SOURCES cores_test.cc threads_test.cc LIBRARIES epsfs_fs)

# The tests of the zones' check and of replication need a whole volume, so they run here.
epsfs_test(fs_test
  SOURCES amplification_test.cc cancellation_test.cc files_test.cc large_writes_test.cc
          mechanisms_test.cc model_test.cc
          names_test.cc snapshots_test.cc upkeep_test.cc
          ../zones/integrity/zone_check_test.cc ../zones/replication/replication_test.cc
  LIBRARIES epsfs_fs_testing)
