#include <cstdio>
#include <cstdlib>

#include "storage/devices/rbd/rbd_device.h"
#include "tools/program.h"

int main(int count, char** words) {
  const int exit_code = epsfs::tools::Run({words, words + count});
  if (!epsfs::rbd::HasAbandonedCall()) return exit_code;
  std::fflush(nullptr);
  std::_Exit(exit_code);
}
