pkg_check_modules(ARCHIVE REQUIRED IMPORTED_TARGET libarchive zlib)

add_library(epsfs_transfer STATIC
  archive_entry.cc archive_sink.cc archive_source.cc confined_walk.cc folder_sink.cc
  folder_source.cc streams.cc transfer.cc tree_source.cc volume_sink.cc volume_source.cc)
target_link_libraries(epsfs_transfer PUBLIC epsfs_lib PRIVATE PkgConfig::ARCHIVE)
