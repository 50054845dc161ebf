#include "storage/devices/rbd/api.h"

#include <dlfcn.h>

#include "base/error.h"

namespace epsfs::rbd {

void* FindSymbol(const char* name) {
  // librbd brings librados with it. Neither is ever unloaded, as both keep threads running.
  void* const library = dlopen("librbd.so.1", RTLD_NOW);
  void* const symbol = library != nullptr ? dlsym(library, name) : nullptr;
  if (symbol == nullptr) {
    Fail(ELIBACC, "volumes on Ceph need librbd 16 or later: install the package librbd1 ({})",
         dlerror());
  }
  return symbol;
}

const Api& Ceph() {
  static const Api api;
  return api;
}

}  // namespace epsfs::rbd
