// The program's memory comes from jemalloc, in huge pages. The first touch of a small page costs
// more than filling it, above all in a virtual machine, and the cache touches a great many pages.
// In the daemon, tools/mounting/heap_keeper.h limits what these settings can waste.
#include <jemalloc/jemalloc.h>

const char* malloc_conf =
    // Freed memory stays for reuse: by any thread, as there is one arena, and for any size.
    "thp:always,narenas:1,dirty_decay_ms:-1,oversize_threshold:0,lg_extent_max_active_fit:64,"
    // A thread's cache of freed blocks is small, since most threads are idle and never empty
    // theirs.
    "tcache_max:2048,tcache_nslots_small_min:8,tcache_nslots_small_max:64";
