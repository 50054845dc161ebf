add_library(epsfs_zones STATIC
  changes.cc replication.cc stream.cc
  check.cc contents.cc damage.cc holes.cc inode.cc inode_table.cc keys.cc names.cc records.cc
  reserved.cc transaction.cc xattrs.cc zones.cc
  repair/counts.cc repair/index.cc repair/repair.cc repair/tree.cc)
target_link_libraries(epsfs_zones PUBLIC epsfs_journal absl::flat_hash_map absl::inlined_vector)
