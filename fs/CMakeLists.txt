pkg_check_modules(XXHASH REQUIRED IMPORTED_TARGET libxxhash)

add_library(epsfs_fs STATIC acl.cc attributes.cc contents.cc cookies.cc listing.cc names.cc
                            operation.cc privileges.cc repair.cc snapshots.cc volume.cc)
target_link_libraries(epsfs_fs PUBLIC epsfs_zones PRIVATE absl::cleanup PkgConfig::XXHASH)

add_subdirectory(fuse)
