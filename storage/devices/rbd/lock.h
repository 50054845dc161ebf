// One writer for each image, by librbd's exclusive lock.
//
// By default, librbd hands that lock to whoever asks, and breaks it when its holder has been silent
// for 30 s. Taking the lock explicitly prevents the handover, and asking only when the lock is free
// prevents the breaking. To *fence* a client is to have the cluster refuse all its requests.
#pragma once

#include "storage/devices/rbd/image.h"

namespace epsfs::rbd {

// Returns once no other client has the lock and, if the mode writes, this client has it. Waits for
// a holder that is closing, and ignores one that has died on this machine. Any other holder gives
// EBUSY, unless the mode is kTakeOver. An earlier writer that did not close is always fenced.
void Enter(Image& image, Mode mode);

// Makes other clients wait for this holder instead of being refused. A failure is ignored.
void MarkClosing(const Image& image);
// Promises that this holder will write no more, so that it needs no fence. A failure is ignored.
void MarkClosed(const Image& image);

}  // namespace epsfs::rbd
