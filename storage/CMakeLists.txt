pkg_check_modules(codecs REQUIRED IMPORTED_TARGET liblz4 libzstd libxxhash)
pkg_check_modules(uring REQUIRED IMPORTED_TARGET liburing>=2.3)

add_library(epsfs_storage STATIC
  checksum.cc compression.cc features.cc geometry.cc pointer.cc segment_reader.cc segment_writer.cc
  superblock.cc
  devices/device.cc devices/fail_stop_device.cc devices/file_device.cc devices/holds.cc
  devices/io_rings.cc devices/ram_device.cc devices/throttle.cc
  space/allocator.cc space/extent_set.cc space/free_space.cc space/hole_index.cc
  space/space_directory.cc space/space_map.cc space/space_page.cc space/unloaded_regions.cc)
target_link_libraries(epsfs_storage PUBLIC epsfs_base absl::btree PRIVATE PkgConfig::codecs PkgConfig::uring)

include(CheckCXXSymbolExists)
set(CMAKE_REQUIRED_LIBRARIES PkgConfig::codecs)
check_cxx_symbol_exists(XXH3_64bits_withSeed_dispatch xxh_x86dispatch.h have_xxh_dispatch)
set_source_files_properties(checksum.cc PROPERTIES
                            COMPILE_DEFINITIONS EPSFS_XXH_DISPATCH=$<BOOL:${have_xxh_dispatch}>)
