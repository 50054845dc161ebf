add_library(epsfs_betree STATIC
  bloom.cc cache.cc cell.cc check.cc editor.cc flush.cc leaf_path.cc leaf_scan.cc merge.cc
  message.cc node.cc query.cc rangecast.cc read_ahead.cc revision.cc run.cc salvage.cc
  segment.cc survey.cc
  difference.cc walk.cc)
target_link_libraries(epsfs_betree PUBLIC epsfs_storage absl::flat_hash_map)
