// For tests that import one odd archive after another, and look at what arrived.
#pragma once

#include <string>
#include <string_view>

#include "tests/support/workspace.h"

namespace epsfs {

class ArchiveWorkspace : public Workspace {
 protected:
  // Runs Python, whose modules write what the usual programs cannot be made to.
  void Python(const std::string& program) const {
    Shell(R"(python3 - << 'END'
import io, struct, tarfile, zipfile, zlib

def add_to_tar(tar, name, records={}, data=b'', **fields):
    info = tarfile.TarInfo(name)
    info.size, info.pax_headers = len(data), records
    for key, value in fields.items(): setattr(info, key, value)
    tar.addfile(info, io.BytesIO(data))

def add_to_zip(archive, name, data=b'', **fields):
    info = zipfile.ZipInfo(name)
    for key, value in fields.items(): setattr(info, key, value)
    archive.writestr(info, data)

def patch(path, old, new):
    data = open(path, 'rb').read()
    assert old in data
    open(path, 'wb').write(data.replace(old, new))
)" + program +
          "\nEND");
  }

  // Imports into a new v.img, and exports that to a new directory "out". The import must exit with
  // `status`. Its messages must contain `words`, and with no `words` there must be no messages.
  void Import(const std::string& operands, int status = 0, std::string_view words = "") const {
    SCOPED_TRACE(operands);
    Shell("rm -rf out v.img; mkfs.epsfs -q --size 64M v.img");
    const Outcome outcome = Try("epsfs import -q v.img " + operands);
    EXPECT_EQ(outcome.status, status) << outcome.output;
    EXPECT_NE(outcome.output.find(words), std::string::npos) << outcome.output;
    EXPECT_EQ(outcome.output.empty(), words.empty()) << outcome.output;
    Shell("epsfs export -q v.img out");
  }

  // What is in "out", as find's -printf describes it: sorted, on one line.
  std::string Arrived(const std::string& format = "%P") const {
    return Shell("find out -mindepth 1 -printf '" + format +
                 "\\n' | LC_ALL=C sort | paste -s -d ,");
  }

  // The "user." attributes of a file, in the same way.
  std::string UserXattrs(const std::string& path) const {
    return Shell(
        "python3 -c \"import os, sys; path = sys.argv[1]; print(','.join(sorted("
        "name + ':' + os.getxattr(path, name).decode() for name in os.listxattr(path) "
        "if name.startswith('user.'))))\" " +
        path);
  }

  bool TakesXattrs() const {
    return Try("touch probe; setfattr -n user.a probe; setfacl -m u:1:r probe").status == 0;
  }
};

}  // namespace epsfs
