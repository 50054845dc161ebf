pkg_check_modules(BLKID REQUIRED IMPORTED_TARGET blkid)
find_package(nlohmann_json REQUIRED)

# What the commands share, below transfer/.
add_library(epsfs_cli STATIC
  access/run_control.cc access/volume_path.cc
  cli/command.cc cli/interruption.cc cli/json.cc cli/progress.cc cli/report.cc cli/text.cc)
target_link_libraries(epsfs_cli PUBLIC epsfs_fuse epsfs_lib nlohmann_json)

add_subdirectory(transfer)

add_library(epsfs_tools STATIC
  program.cc
  commands/cat.cc commands/command_table.cc commands/export.cc commands/fsck.cc commands/import.cc
  commands/info.cc commands/label.cc commands/ls.cc commands/mkfs.cc commands/mount.cc
  commands/probe.cc commands/replicate.cc commands/resize.cc commands/scrub.cc commands/snapshot.cc
  commands/stats.cc commands/trim.cc commands/umount.cc commands/upgrade.cc
  mounting/daemon.cc mounting/heap_keeper.cc mounting/mount_end.cc mounting/mount_options.cc
  mounting/process.cc mounting/remount.cc)
target_compile_definitions(epsfs_tools PRIVATE EPSFS_VERSION="${PROJECT_VERSION}")
target_link_libraries(epsfs_tools PUBLIC epsfs_transfer PRIVATE PkgConfig::BLKID)

# One program, which acts on the name that it is called by.
add_executable(epsfs main.cc)
target_link_libraries(epsfs PRIVATE epsfs_tools)
if(NOT EPSFS_SANITIZE)  # A sanitizer brings its own allocator.
  pkg_check_modules(JEMALLOC REQUIRED IMPORTED_TARGET jemalloc>=5.3)
  target_sources(epsfs PRIVATE heap.cc)
  target_link_libraries(epsfs PRIVATE PkgConfig::JEMALLOC)
  target_link_options(epsfs PRIVATE LINKER:--no-as-needed)
endif()
foreach(command mkfs mount fsck)
  add_custom_command(TARGET epsfs POST_BUILD COMMAND ${CMAKE_COMMAND} -E create_symlink epsfs
                     $<TARGET_FILE_DIR:epsfs>/${command}.epsfs)
endforeach()
