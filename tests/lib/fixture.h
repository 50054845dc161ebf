// An open volume, reached only through the installed headers and the shared library.
#pragma once

#include <epsfs/epsfs.h>
#include <sys/stat.h>

#include <system_error>

#include "tests/support/workspace.h"

namespace epsfs {

class OpenLibrary : public Workspace {
 protected:
  void SetUp() override {
    Workspace::SetUp();
    Filesystem::Create(Path("v.img"), {.size_bytes = 64 << 20, .label = "shelf"});
    Reopen();
  }
  void TearDown() override {
    volume.reset();
    Shell("fsck.epsfs -n v.img");
    Workspace::TearDown();
  }

  void Reopen(const OpenOptions& options = {}) {
    volume.reset();
    volume = Filesystem::Open(Path("v.img"), options);
  }
  Directory Root() const { return volume->Root(); }

  static std::string Names(const std::vector<ListedName>& listing) {
    std::string names;
    for (const ListedName& listed : listing) names += (names.empty() ? "" : " ") + listed.name;
    return names;
  }

  std::optional<Filesystem> volume;
};

// The errno that `work` throws, or 0.
inline int ErrnoFrom(const std::function<void()>& work) {
  try {
    work();
  } catch (const std::system_error& error) {
    return error.code().value();
  }
  return 0;
}

}  // namespace epsfs
