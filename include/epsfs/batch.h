// A list of changes to many files, which Directory::Apply makes all together or not at all.
//
//   root.Apply(epsfs::WriteBatch().WriteFile("new", "text").Remove("old"));
#pragma once

#include <epsfs/status.h>

#include <memory>
#include <string>

namespace epsfs {

// A WriteBatch only records changes, so an impossible change fails in Apply. Each call does what
// its namesake on Directory, File or Handle does, and sees the changes before it. A batch can be
// applied many times and to any volume, but must not be changed while another thread uses it.
class EPSFS_EXPORT WriteBatch {
 public:
  WriteBatch();
  WriteBatch(WriteBatch&& other) noexcept;
  WriteBatch& operator=(WriteBatch&& other) noexcept;
  ~WriteBatch();

  WriteBatch& WriteFile(std::string path, std::string contents, const StatusChanges& status = {});
  WriteBatch& MakeDirectory(std::string path, const StatusChanges& status = {});
  WriteBatch& MakeSymlink(std::string path, std::string target, const StatusChanges& status = {});
  WriteBatch& Link(std::string existing, std::string path);
  WriteBatch& Rename(std::string from, std::string to);
  WriteBatch& Remove(std::string path);

  // Write, Append and Resize follow a symlink at the end of the path.
  WriteBatch& Write(std::string path, uint64_t offset, std::string bytes);
  WriteBatch& Append(std::string path, std::string bytes);
  WriteBatch& Resize(std::string path, uint64_t size_bytes);
  // SetStatus, SetXattr and RemoveXattr act on the symlink itself.
  WriteBatch& SetStatus(std::string path, const StatusChanges& changes);
  WriteBatch& SetXattr(std::string path, std::string name, std::string value);
  WriteBatch& RemoveXattr(std::string path, std::string name);

 private:
  friend class Directory;
  struct Steps;
  std::unique_ptr<Steps> steps_;
};

}  // namespace epsfs
