add_library(epsfs_base STATIC cancellation.cc codec.cc error.cc executor.cc
            manual_executor.cc memory.cc thread_pool.cc)
target_include_directories(epsfs_base PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(epsfs_base PUBLIC Boost::headers fmt::fmt Threads::Threads)
