// The programs' memory comes from jemalloc, in huge pages. First touching a small page costs more
// than filling it, above all in a virtual machine, and the cache touches a great many.
#include <jemalloc/jemalloc.h>

// What is freed stays for reuse: by any thread, as there is one arena, and for any size.
const char* malloc_conf =
    "thp:always,narenas:1,dirty_decay_ms:-1,oversize_threshold:0,lg_extent_max_active_fit:64";
