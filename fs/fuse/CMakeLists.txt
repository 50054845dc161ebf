pkg_check_modules(FUSE3 REQUIRED IMPORTED_TARGET fuse3>=3.14)

add_library(epsfs_fuse STATIC adapter.cc caller.cc captured_errors.cc control.cc
            control_client.cc control_protocol.cc control_server.cc explicit_times.cc
            interrupts.cc mount_commands.cc
            mount_table.cc operations.cc protocol.cc replies.cc request_loop.cc session.cc
            snapshot_commands.cc trees.cc backlog.cc cached_holes.cc seek.cc)
target_compile_definitions(epsfs_fuse PRIVATE FUSE_USE_VERSION=312 _FILE_OFFSET_BITS=64)
target_link_libraries(epsfs_fuse PUBLIC epsfs_fs PRIVATE PkgConfig::FUSE3)
