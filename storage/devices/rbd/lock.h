// One writer for each image, by librbd's exclusive lock.
//
// Left to itself, librbd hands that lock to whoever asks, and breaks it when its holder has been
// silent for 30 s. Here it is taken explicitly, which stops the first, and is asked for only when
// nobody has it, which stops the second.
#pragma once

#include "storage/devices/rbd/image.h"

namespace epsfs::rbd {

// Returns once nobody else has the lock and, unless the mode only reads, this client has it. A
// holder that is closing is waited for, and one that has died on this machine does not count.
// Throws EBUSY for any other, unless the mode takes over. An earlier writer that did not close is
// fenced, even if it no longer has the lock.
void Enter(Image& image, Mode mode);

// Has others wait for this holder. It cannot fail.
void MarkClosing(const Image& image);
// Promises that this holder will write no more, so that it needs no fence. It cannot fail.
void MarkClosed(const Image& image);

}  // namespace epsfs::rbd
