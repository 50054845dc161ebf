# A program of its own, since it replaces operator new.
epsfs_test(memory_test SOURCES allocation_faults.cc allocations_test.cc LIBRARIES epsfs_fs_testing)
