// The program's memory comes from jemalloc, in huge pages. The first touch of a small page costs
// more than filling it, above all in a virtual machine, and the cache touches a great many pages.
#include <jemalloc/jemalloc.h>

// Freed memory stays for reuse: by any thread, as there is one arena, and for any size.
const char* malloc_conf =
    "thp:always,narenas:1,dirty_decay_ms:-1,oversize_threshold:0,lg_extent_max_active_fit:64";
