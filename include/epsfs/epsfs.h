// libepsfs: an epsfs volume inside a program, with no mount and no privileges.
//
//   epsfs::Filesystem::Create("volume.img", {.size_bytes = 1 << 30});
//   epsfs::Filesystem volume = epsfs::Filesystem::Open("volume.img");
//   volume.Root().WriteFile("hello", "Hello, world\n");
//   volume.Close();
//
// A failure is a std::system_error, with the errno that the system call would give and a message
// that names the cause. Any call may be made from any thread. No permissions are checked.
#pragma once

#include <epsfs/batch.h>
#include <epsfs/files.h>
#include <epsfs/filesystem.h>
#include <epsfs/status.h>
