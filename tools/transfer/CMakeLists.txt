pkg_check_modules(ARCHIVE REQUIRED IMPORTED_TARGET libarchive liblz4 liblzma libzstd zlib)
find_package(BZip2 REQUIRED)

add_library(epsfs_transfer STATIC
  archive_entry.cc archive_reader.cc archive_sink.cc archive_source.cc confined_walk.cc
  decompression.cc folder_sink.cc folder_source.cc pax.cc streams.cc transfer.cc tree_source.cc
  volume_sink.cc volume_source.cc zip_directory.cc zip_source.cc)
target_link_libraries(epsfs_transfer PUBLIC epsfs_lib
                                     PRIVATE absl::strings BZip2::BZip2 PkgConfig::ARCHIVE)
