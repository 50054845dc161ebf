add_library(epsfs_betree STATIC
  bloom.cc dead_ranges.cc difference.cc editor.cc flush.cc leaf_scan.cc merge.cc message.cc
  node.cc query.cc rangecast.cc revision.cc run.cc segment.cc walk.cc
  cache/cache.cc cache/read_ahead.cc
  integrity/salvage.cc integrity/tree_check.cc)
target_link_libraries(epsfs_betree PUBLIC epsfs_storage)
