add_library(epsfs_base STATIC cancellation.cc codec.cc cores.cc error.cc executor.cc
            manual_executor.cc memory.cc thread_pool.cc)
target_include_directories(epsfs_base PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(epsfs_base PUBLIC Boost::headers fmt::fmt Threads::Threads PRIVATE TBB::tbb)

# ThreadSanitizer cannot see how libtbb hands a task to another thread. The half of TBB that lives in
# its headers is therefore left as the library is: optimised, and not instrumented.
if(EPSFS_SANITIZE)
  set_source_files_properties(cores.cc PROPERTIES COMPILE_OPTIONS "-fno-sanitize=all;-O2")
endif()
