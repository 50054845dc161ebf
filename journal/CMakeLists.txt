add_library(epsfs_journal STATIC
  admission.cc background.cc batch.cc check.cc checkpoint.cc committer.cc contents.cc format.cc
  generation.cc late_binding.cc log.cc log_group.cc manifest.cc move.cc reader.cc recovery.cc
  retirement.cc root_buffer.cc store.cc
  losses.cc repair.cc scrub.cc)
target_link_libraries(epsfs_journal PUBLIC epsfs_betree)
