add_library(epsfs_zones STATIC
  file_data.cc holes.cc inode.cc inode_table.cc keys.cc names.cc pins.cc records.cc
  transaction.cc xattrs.cc zones.cc
  integrity/damage.cc integrity/mend_counts.cc integrity/mend_index.cc integrity/mend_tree.cc
  integrity/zone_check.cc integrity/zone_repair.cc
  replication/changes.cc replication/replication.cc replication/stream.cc)
target_link_libraries(epsfs_zones PUBLIC epsfs_journal)
