// A scrub reads every copy of all that the store holds, and heals each bad one that has a good
// twin. Writers and checkpoints go on meanwhile.
#pragma once

#include "base/findings.h"
#include "journal/checkpoint.h"
#include "journal/losses.h"
#include "journal/snapshots.h"

namespace epsfs {

struct Scrubber {
  void Run(Findings& findings, const Store::LossSink& sink) const;

  FailStopDevice& device;
  SegmentReader& reader;
  Contents& contents;
  Checkpointer& checkpointer;
  Snapshots& snapshots;
  bool writable;
};

}  // namespace epsfs
