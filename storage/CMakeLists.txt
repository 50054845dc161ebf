pkg_check_modules(codecs REQUIRED IMPORTED_TARGET liblz4 libzstd libxxhash)

add_library(epsfs_storage STATIC
  allocator.cc checksum.cc compression.cc device.cc extent_set.cc fail_stop_device.cc
  file_device.cc geometry.cc pointer.cc ram_device.cc segment_reader.cc segment_writer.cc
  space_map.cc superblock.cc)
target_link_libraries(epsfs_storage PUBLIC epsfs_base absl::btree absl::inlined_vector
                                    PRIVATE PkgConfig::codecs)
