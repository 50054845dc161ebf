// What keeps the daemon alive and able to write while the rest of the system is in trouble or going
// away. A process without the privilege for one of these goes on without it.
#pragma once

#include <string>

namespace epsfs::tools {

// Tells the kernel that freeing memory depends on this process. Reclaim then never makes it wait
// for pages that only it can write, and the OOM killer passes it over. It must come before any
// thread starts, since a thread inherits the first from its creator.
void SurviveMemoryPressure();

// Has systemd spare this process when it kills all others, if it was started from the initrd.
// systemd allows that to no other daemon, which would keep the root filesystem busy for good.
void SurviveLeavingTheInitrd();

// Has systemd move this process from its caller's login or service, which is killed as a whole, to
// a scope of its own. Returns once it is there. Throws if systemd runs and that fails.
void LeaveCallersUnit(const std::string& volume);

}  // namespace epsfs::tools
