pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash)

add_library(epsfs_fs STATIC
  acl.cc cookies.cc operation.cc privileges.cc volume.cc volume_attributes.cc volume_data.cc
  volume_integrity.cc volume_names.cc volume_snapshots.cc)
target_link_libraries(epsfs_fs PUBLIC epsfs_zones PRIVATE PkgConfig::XXHASH)

add_subdirectory(control)
add_subdirectory(fuse)
