// Makes sure that umount(8) runs the helper umount.fuse.epsfs.
//
// When root gives it an absolute path, umount(8) takes the type from statfs(2), which says only
// "fuse", and so finds no helper. It reads the mount table instead if the directory has a line in
// utab, util-linux's file of options that the kernel does not keep.
#pragma once

#include <string>

namespace epsfs::tools {

// Gives the directory such a line, if it has none, this is root, and the helper is installed.
void AddToUtab(const std::string& directory);
// Takes that line away. umount(8) does so by itself.
void RemoveFromUtab(const std::string& directory);

}  // namespace epsfs::tools
