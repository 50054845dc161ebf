# What cmake --install and cpack do. Nothing here fixes the prefix before it is installed.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)
set(CMAKE_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
    GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(here ${CMAKE_CURRENT_BINARY_DIR})
set(completions ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)

# The program, and its other names.
install(TARGETS epsfs)
install(FILES completion.sh DESTINATION ${completions} RENAME epsfs)
file(RELATIVE_PATH sbin_to_program ${CMAKE_INSTALL_FULL_SBINDIR} ${CMAKE_INSTALL_FULL_BINDIR}/epsfs)
file(MAKE_DIRECTORY ${here}/sbin ${here}/completions ${here}/man8)
foreach(helper mkfs.epsfs mount.epsfs fsck.epsfs)
  file(CREATE_LINK ${sbin_to_program} ${here}/sbin/${helper} SYMBOLIC)
  file(CREATE_LINK epsfs ${here}/completions/${helper} SYMBOLIC)
endforeach()
# fsck(8) looks for this name if fstab gives the type fuse.epsfs.
file(CREATE_LINK ${sbin_to_program} ${here}/sbin/fsck.fuse.epsfs SYMBOLIC)
# umount(8) looks for this name, as the mount table gives that type.
file(CREATE_LINK ${sbin_to_program} ${here}/sbin/umount.fuse.epsfs SYMBOLIC)
install(DIRECTORY ${here}/sbin/ TYPE SBIN)
install(DIRECTORY ${here}/completions/ DESTINATION ${completions})

# The manual.
add_executable(epsfs_manual manual.cc)
set_target_properties(epsfs_manual PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${here})
target_compile_definitions(epsfs_manual PRIVATE EPSFS_VERSION="${PROJECT_VERSION}")
target_link_libraries(epsfs_manual PRIVATE epsfs_tools)
add_custom_command(TARGET epsfs_manual POST_BUILD COMMAND epsfs_manual ${here}/man8)
install(DIRECTORY ${here}/man8 TYPE MAN)
install(FILES ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/CONTRIBUTING.md
              ${PROJECT_SOURCE_DIR}/LICENSE TYPE DOC)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE TYPE DOC RENAME copyright)  # Where Debian looks.
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs ${PROJECT_SOURCE_DIR}/examples TYPE DOC)

# udev wants the program's whole path.
install(CODE "
  get_filename_component(prefix \"\${CMAKE_INSTALL_PREFIX}/\" ABSOLUTE)
  get_filename_component(program \"${CMAKE_INSTALL_BINDIR}/epsfs\" ABSOLUTE BASE_DIR \"\${prefix}\")
  configure_file(\"${CMAKE_CURRENT_SOURCE_DIR}/epsfs.rules.in\" \"${here}/69-epsfs.rules\" @ONLY)")
install(FILES ${here}/69-epsfs.rules DESTINATION lib/udev/rules.d)

# The library.
install(TARGETS epsfs_shared EXPORT epsfs INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/epsfs TYPE INCLUDE)
install(EXPORT epsfs NAMESPACE epsfs:: FILE epsfsConfig.cmake
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/epsfs)
write_basic_package_version_file(epsfsConfigVersion.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${here}/epsfsConfigVersion.cmake DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/epsfs)
file(RELATIVE_PATH lib_to_include ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(epsfs.pc.in epsfs.pc @ONLY)
install(FILES ${here}/epsfs.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

# The Debian package. Libraries are found by dpkg-shlibdeps, and fuse3 has fusermount3.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The epsfs authors")
set(CPACK_PACKAGE_DESCRIPTION "epsfs keeps a POSIX filesystem in an image file or on a block device, and
serves it through FUSE. This package has the commands, the mount helpers, and
the library libepsfs with its headers.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION otherosfs)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "fuse3 (>= 3.14)")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "librbd1 (>= 16)")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# cpack's own way to run ldconfig is a postrm script, which dpkg keeps after a removal.
# Naming scripts that do not exist is the only way to have it write none.
file(WRITE ${here}/triggers "activate-noawait ldconfig\n")
file(WRITE ${here}/shlibs "libepsfs ${PROJECT_VERSION_MAJOR} epsfs (>= ${PROJECT_VERSION})\n")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${here}/shlibs ${here}/triggers ${here}/postinst
                                       ${here}/postrm)
include(CPack)
