pkg_check_modules(BLKID REQUIRED IMPORTED_TARGET blkid)
find_package(nlohmann_json REQUIRED)

add_subdirectory(transfer)

add_library(epsfs_tools STATIC
  cat.cc command.cc commands.cc control.cc copy.cc daemon.cc export.cc fsck.cc import.cc info.cc
  interruption.cc json.cc label.cc ls.cc mkfs.cc mount.cc mount_end.cc mount_options.cc probe.cc
  process.cc progress.cc remount.cc replicate.cc report.cc reproducible.cc resize.cc scrub.cc
  snapshot.cc stats.cc survival.cc text.cc trim.cc umount.cc utab.cc volume_path.cc)
target_compile_definitions(epsfs_tools PRIVATE EPSFS_VERSION="${PROJECT_VERSION}")
target_link_libraries(epsfs_tools PUBLIC epsfs_fuse epsfs_transfer
                                  PRIVATE absl::strings nlohmann_json PkgConfig::BLKID)

# One program, which acts on the name that it is called by.
add_executable(epsfs main.cc)
target_link_libraries(epsfs PRIVATE epsfs_tools)
if(NOT EPSFS_SANITIZE)  # A sanitizer brings its own allocator.
  pkg_check_modules(JEMALLOC REQUIRED IMPORTED_TARGET jemalloc)
  target_sources(epsfs PRIVATE heap.cc)
  target_link_libraries(epsfs PRIVATE PkgConfig::JEMALLOC)
  target_link_options(epsfs PRIVATE LINKER:--no-as-needed)
endif()
foreach(command mkfs mount fsck)
  add_custom_command(TARGET epsfs POST_BUILD COMMAND ${CMAKE_COMMAND} -E create_symlink epsfs
                     $<TARGET_FILE_DIR:epsfs>/${command}.epsfs)
endforeach()
