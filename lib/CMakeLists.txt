pkg_check_modules(BLKID REQUIRED IMPORTED_TARGET blkid)

# The commands link these objects directly, so that the program needs no library path.
add_library(epsfs_lib OBJECT create_volume.cc failure.cc footholds.cc location.cc open_volume.cc
            public_batch.cc public_directory.cc public_filesystem.cc public_handle.cc
            public_snapshots.cc runtime.cc session.cc signatures.cc)
target_include_directories(epsfs_lib PUBLIC ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(epsfs_lib PUBLIC epsfs_fs epsfs_rbd PRIVATE PkgConfig::BLKID)

add_library(epsfs_shared SHARED)
add_library(epsfs::epsfs ALIAS epsfs_shared)
set_target_properties(epsfs_shared PROPERTIES OUTPUT_NAME epsfs EXPORT_NAME epsfs
                      VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
                      LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
target_compile_features(epsfs_shared INTERFACE cxx_std_20)
target_include_directories(epsfs_shared INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(epsfs_shared PRIVATE epsfs_lib)
target_link_options(epsfs_shared PRIVATE LINKER:--exclude-libs,ALL
                    LINKER:--version-script,${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
