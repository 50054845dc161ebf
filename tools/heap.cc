// The programs' memory comes from jemalloc, in huge pages. First touching a small page costs more
// than filling it, above all in a virtual machine, and the cache touches a great many.
#include <jemalloc/jemalloc.h>

// With few arenas, what one thread frees is of use to another.
const char* malloc_conf = "thp:always,narenas:2,oversize_threshold:0";
