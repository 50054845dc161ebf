// Preloaded into the daemon, this makes libfuse answer as it does from version 3.18.3.
#include <cerrno>

// NOLINTNEXTLINE(readability-identifier-naming): the name is libfuse's.
extern "C" [[gnu::visibility("default")]] int fuse_session_custom_io(void* /*session*/,
                                                                     const void* /*io*/,
                                                                     int /*device*/) {
  return -ENOTSUP;
}
