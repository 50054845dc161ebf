// A scrub reads every copy of all that the store holds, and heals each bad one that has a good
// twin. Writers and checkpoints go on meanwhile.
#pragma once

#include "base/findings.h"
#include "journal/checkpoint.h"
#include "journal/losses.h"

namespace epsfs {

struct Scrubber {
  Losses Run(Findings& findings) const;

  FailStopDevice& device;
  SegmentReader& reader;
  Contents& contents;
  Checkpointer& checkpointer;
  bool writable;
};

}  // namespace epsfs
