pkg_check_modules(FUSE3 REQUIRED IMPORTED_TARGET fuse3>=3.14)
pkg_check_modules(URING REQUIRED IMPORTED_TARGET liburing>=2.3)

add_library(epsfs_fuse STATIC adapter.cc backlog.cc buffers.cc cached_holes.cc caller.cc escort.cc
            explicit_times.cc handlers.cc interrupts.cc mount_view.cc raw_requests.cc replies.cc
            request_loop.cc ring_entry.cc ring_loop.cc seek.cc serve.cc)
target_compile_definitions(epsfs_fuse PRIVATE FUSE_USE_VERSION=312 _FILE_OFFSET_BITS=64)
target_link_libraries(epsfs_fuse PUBLIC epsfs_control PRIVATE PkgConfig::FUSE3 PkgConfig::URING)
