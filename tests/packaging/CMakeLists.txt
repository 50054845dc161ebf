# So that the examples get the project's warnings and its lint.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/examples)
add_subdirectory(${PROJECT_SOURCE_DIR}/examples examples)

epsfs_test(packaging_test SOURCES install_test.cc LIBRARIES epsfs_test_workspace)
target_compile_definitions(packaging_test PRIVATE EPSFS_BUILD_DIR="${PROJECT_BINARY_DIR}"
                           EPSFS_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
add_dependencies(packaging_test epsfs_manual epsfs_shared)
