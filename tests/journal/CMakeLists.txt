epsfs_test(journal_test
  SOURCES store_model.cc store_model_test.cc store_test.cc
  LIBRARIES epsfs_journal)
