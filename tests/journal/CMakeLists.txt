epsfs_test(journal_test
  SOURCES failed_commit_test.cc losses_test.cc store_model.cc store_model_test.cc store_test.cc
  LIBRARIES epsfs_journal)
