pkg_check_modules(ARCHIVE REQUIRED IMPORTED_TARGET libarchive liblz4 liblzma libzstd zlib)
find_package(BZip2 REQUIRED)

add_library(epsfs_transfer STATIC
  confined_walk.cc copy.cc folder_sink.cc folder_source.cc reproducible_sink.cc transfer.cc
  tree_source.cc volume_sink.cc volume_source.cc
  archive/archive_entry.cc archive/archive_reader.cc archive/archive_sink.cc
  archive/archive_source.cc archive/decompression.cc archive/pax.cc archive/streams.cc
  archive/zip_directory.cc archive/zip_source.cc)
target_link_libraries(epsfs_transfer PUBLIC epsfs_cli PkgConfig::ARCHIVE PRIVATE BZip2::BZip2)
