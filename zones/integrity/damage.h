// Works out which files the store's losses affect, so that the user can be told their paths.
#pragma once

#include "base/findings.h"
#include "journal/checkpoint/losses.h"
#include "journal/store.h"
#include "zones/keys.h"
#include "zones/records.h"

namespace epsfs {

// A message if the inode's entries, extended attributes or reserved blocks are in doubt, or null.
const char* DoubtAboutMetadata(const Losses& losses, const Record& record, const Prefix& prefix);

// Tells `findings` of each file that depends on a key that a scrub found lost. This takes no lock,
// so a file that is renamed meanwhile may be missed, or be reported twice.
void NameDamagedFiles(const StoreReader& reader, const Losses& losses, Findings& findings);

// After a repair has cut off a damaged log: tells `findings` of each file that the lost changes
// made, changed or removed, as far as `losses` show them.
void NameFilesOfLostChanges(const StoreReader& reader, const Losses& losses, Findings& findings);

}  // namespace epsfs
