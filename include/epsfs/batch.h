// Changes to many files, which Directory::Apply makes atomically.
#pragma once

#include <epsfs/status.h>

#include <memory>
#include <string>

namespace epsfs {

// It only takes note, so a change that cannot be made fails in Apply. Each call means what it does
// on a Directory, a File or a Handle, and sees those before it. A batch can be applied many times
// and to any volume, but must not be changed while another thread uses it.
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

  // These follow a symlink at the end of the path.
  WriteBatch& Write(std::string path, uint64_t offset, std::string bytes);
  WriteBatch& Append(std::string path, std::string bytes);
  WriteBatch& Resize(std::string path, uint64_t size_bytes);
  // These do not.
  WriteBatch& SetStatus(std::string path, const StatusChanges& changes);
  WriteBatch& SetXattr(std::string path, std::string name, std::string value);
  WriteBatch& RemoveXattr(std::string path, std::string name);

 private:
  friend class Directory;
  struct Steps;
  std::unique_ptr<Steps> steps_;
};

}  // namespace epsfs
