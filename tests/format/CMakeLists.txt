add_library(epsfs_fixtures STATIC fixtures.cc)
target_link_libraries(epsfs_fixtures PUBLIC epsfs_fs)
target_compile_definitions(epsfs_fixtures PRIVATE
                           EPSFS_FIXTURE_DIR="${CMAKE_CURRENT_SOURCE_DIR}/v1")

epsfs_test(format_test SOURCES format_test.cc LIBRARIES epsfs_fixtures)

# Only for a format that has not been released: `make_fixtures FOLDER` overwrites that folder.
add_executable(make_fixtures make_fixtures.cc)
target_link_libraries(make_fixtures PRIVATE epsfs_fixtures)
set_target_properties(make_fixtures PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
