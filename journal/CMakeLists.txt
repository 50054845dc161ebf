add_library(epsfs_journal STATIC
  background.cc batch.cc committer.cc engine.cc maintenance.cc recovery.cc store.cc
  store_reader.cc writer.cc
  checkpoint/catalog.cc checkpoint/checkpointer.cc checkpoint/losses.cc checkpoint/manifest.cc
  integrity/scrub.cc integrity/store_check.cc integrity/store_repair.cc
  log/commit_mark.cc log/late_binding.cc log/log.cc log/log_group.cc
  memory/generation.cc memory/live_state.cc memory/move.cc memory/root_buffer.cc memory/staging.cc
  memory/sweeper.cc
  snapshots/lone_snapshot.cc snapshots/snapshot_space.cc snapshots/store_snapshots.cc
  space/admission.cc space/growth.cc space/relocation.cc space/trimmer.cc)
target_link_libraries(epsfs_journal PUBLIC epsfs_betree)
