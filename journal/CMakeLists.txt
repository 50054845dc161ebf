add_library(epsfs_journal STATIC
  admission.cc background.cc batch.cc check.cc checkpoint.cc committer.cc contents.cc draft.cc
  format.cc generation.cc late_binding.cc log.cc log_group.cc losses.cc manifest.cc move.cc
  reader.cc recovery.cc repair.cc retirement.cc root_buffer.cc scrub.cc store.cc trimmer.cc writer.cc
  catalog.cc commit_mark.cc lone_snapshot.cc snapshots.cc)
target_link_libraries(epsfs_journal PUBLIC epsfs_betree)
