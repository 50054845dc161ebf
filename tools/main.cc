#include <cstdio>
#include <cstdlib>

#include "storage/devices/rbd/rbd_device.h"
#include "tools/program.h"

int main(int count, char** words) {
  const int exit_code = epsfs::tools::Run({words, words + count});
  if (!epsfs::rbd::HasAbandonedCall()) return exit_code;
  // An ordinary exit would run destructors under a thread that is still stuck in a call to Ceph.
  std::fflush(nullptr);
  std::_Exit(exit_code);
}
