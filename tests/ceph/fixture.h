// For tests on the cluster of scripts/ceph-cluster. They fail on any other, since they harm it.
#pragma once

#include "tests/support/mount_fixture.h"

namespace epsfs {

// Its scripts have these:
//
//   $image, $volume         replicated/NAME and rbd:replicated/NAME, which does not exist yet
//   $cluster                the cluster's folder
//   serve DIR [OPTIONS]     mounts the volume. DIR.pid and DIR.log are the daemon's
//   load DIR                syncs new files there until one fails or the file `stop` exists, and
//                           lists each in `synced`. Then it makes the file `ended`
//   progress N              waits until N more files are listed
//   await_end               waits for `ended`
//   verify DIR              compares all that are listed
class OnCluster : public MountableVolume {
 protected:
  void SetUp() override;
  void TearDown() override;

  std::string Run(const std::string& script) const { return Shell(prelude_ + script); }
  void ExpectRefused(const std::string& script, int status, std::string_view cause) const {
    ExpectRefusal(prelude_ + script, status, cause);
  }
  const std::string& volume() const { return volume_; }

 private:
  std::string volume_;
  std::string prelude_;
};

// The parameter is the pool that holds the data.
class OnEachPool : public OnCluster, public testing::WithParamInterface<const char*> {
 protected:
  void Format(const std::string& size) const;
};

// Formats 100 TiB, fills a little, checks it, and expects no command to need much memory.
void ExpectHugeVolumeInSmallMemory(const std::function<std::string(const std::string&)>& run);

}  // namespace epsfs
