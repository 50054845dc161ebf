epsfs_test(crash_test
  SOURCES commit_interval_test.cc crowd.cc failed_write_test.cc full_disk_test.cc history.cc
          interleaver.cc recovery_time_test.cc simulator_test.cc waiting_test.cc
  LIBRARIES epsfs_fs_testing epsfs_test_workspace)
# The calls in which a thread can block or wake another. interleaver.cc takes them over.
target_link_options(crash_test PRIVATE
  LINKER:--wrap=pthread_mutex_lock
  LINKER:--wrap=_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE
  LINKER:--wrap=_ZNSt18condition_variable10notify_allEv)
