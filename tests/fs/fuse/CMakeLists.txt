# One program tests real mounts, and the control channel that leads into them.
epsfs_test(mount_test
           SOURCES crash_test.cc daemon_test.cc faults_test.cc files_test.cc full_test.cc
                   interrupts_test.cc mapped_writes_test.cc mounting_test.cc
                   options_test.cc permissions_test.cc programs_test.cc raw_requests_test.cc
                   escort_test.cc transport_test.cc
                   memory/buffers_test.cc memory/footprint_test.cc memory/memory_test.cc
                   snapshot_mounts_test.cc snapshots_test.cc unmounting_test.cc
                   ../control/control_test.cc ../control/scrub_test.cc ../control/window_test.cc
                   ../../support/mount_fixture.cc
           LIBRARIES epsfs_fuse epsfs_test_workspace)
target_compile_definitions(mount_test PRIVATE EPSFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

add_library(no_custom_io MODULE no_custom_io.cc)
add_dependencies(mount_test no_custom_io)
target_compile_definitions(mount_test PRIVATE EPSFS_NO_CUSTOM_IO="$<TARGET_FILE:no_custom_io>")
