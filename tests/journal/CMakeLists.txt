epsfs_test(journal_test
  SOURCES store_model.cc store_model_test.cc store_reader_test.cc store_test.cc
          checkpoint/losses_test.cc integrity/store_repair_test.cc log/failed_commit_test.cc
          log/log_test.cc log/shared_commit_test.cc
          memory/move_test.cc memory/sweeper_test.cc space/paged_map_test.cc
          space/growth_test.cc space/space_test.cc
  LIBRARIES epsfs_journal)
