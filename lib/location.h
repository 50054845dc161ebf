// Resolves the library's paths, and turns its operations into calls on a Volume. Handles and write
// batches share this code: Directory::Remove("a/b") and WriteBatch::Remove both end in Remove here.
#pragma once

#include <epsfs/files.h>

#include "fs/volume.h"

namespace epsfs::lib {

// An inode of a volume, from which relative paths start. It is cheap to copy, and holds no pin. A
// call that returns Attributes has pinned that inode: give the pin to a Handle, or to Unpin.
class Location {
 public:
  Location(Volume& volume, const Caller& caller, InodeNumber inode)
      : volume_(volume), caller_(caller), inode_(inode) {}

  Volume& volume() const { return volume_; }
  const Caller& caller() const { return caller_; }
  InodeNumber inode() const { return inode_; }

  // Runs `work` as one batch. Within another Atomically, `work` becomes a part of that batch.
  void Atomically(const std::function<void()>& work) const;

  std::optional<Attributes> Find(std::string_view path) const;
  // Follow resolves a symlink at the end of the path, while Reach stops at the symlink itself.
  Location Follow(std::string_view path) const;
  Location Reach(std::string_view path) const;
  Attributes Pin() const { return *volume_.Lookup(inode_, "."); }
  Location Unpin(const Attributes& pinned) const;

  // Creates a file of the S_IFMT type `type`. `target` is for a symlink, and `device` for a device.
  Attributes Make(std::string_view path, uint32_t type, const StatusChanges& status,
                  std::string_view target = {}, uint64_t device = 0) const;
  void WriteFile(std::string_view path, std::string_view contents,
                 const StatusChanges& status) const;
  void Link(InodeNumber file, std::string_view path) const;
  void Rename(std::string_view from, std::string_view to) const;
  void Remove(std::string_view path) const;

  // With no offset, the bytes are appended.
  void Write(std::optional<uint64_t> offset, std::string_view bytes) const;
  void Resize(uint64_t size_bytes) const;
  void SetStatus(const StatusChanges& changes) const;

 private:
  struct Place {
    InodeNumber directory;
    std::string_view name;
  };

  Location At(InodeNumber inode) const { return {volume_, caller_, inode}; }
  Place Split(std::string_view path) const;
  InodeNumber Walk(InodeNumber from, std::string_view path, int& links_left) const;
  void Replace(Place place, InodeNumber temporary) const;

  Volume& volume_;
  const Caller& caller_;
  InodeNumber inode_;
};

}  // namespace epsfs::lib
