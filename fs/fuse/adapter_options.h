// The mount options that change how requests are answered.
#pragma once

namespace epsfs::fuse {

// Aligned so that it can be atomic without a lock.
struct alignas(2) AdapterOptions {
  // For sync and dirsync: names and attributes are durable before they are acknowledged. The kernel
  // sees to the data.
  bool sync_changes = false;
  // For strictatime: opening drops the kernel's cache, from which reads would be served unseen.
  bool reread_after_open = false;
};

}  // namespace epsfs::fuse
