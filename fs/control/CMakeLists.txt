add_library(epsfs_control STATIC captured_errors.cc client.cc mount_commands.cc mount_table.cc
            protocol.cc server.cc snapshot_commands.cc volume_commands.cc window.cc)
target_link_libraries(epsfs_control PUBLIC epsfs_fs)
