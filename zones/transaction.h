// A Transaction turns one file operation into one batch. It changes the inodes in memory at once,
// and its destructor undoes those changes unless Apply has succeeded.
//
//   Transaction transaction(zones);
//   transaction.Edit(file).attributes.uid = 1000;
//   transaction.Apply(Urgency::kRearrange);  // Applied, though not yet durable.
//
// Until Apply, reads from the store (holes, extended attributes, entries) miss these changes.
#pragma once

#include <boost/container/small_vector.hpp>
#include <string>
#include <string_view>

#include "zones/zones.h"

namespace epsfs {

// A volume has at most one open transaction. Not thread-safe.
class Transaction {
 public:
  explicit Transaction(Zones& zones);
  Transaction(const Transaction&) = delete;
  Transaction& operator=(const Transaction&) = delete;
  ~Transaction();

  // Returns the inode's record for changing. Apply writes the record wherever it then belongs.
  Record& Edit(Inode& inode);
  // Makes an inode with the next number. The caller must give it a place, by Relocate.
  Inode& Create(const Attributes& attributes, std::string_view target);
  // Pins one inode, and takes the pin back unless the transaction is applied.
  void Pin(const Inode& inode);
  // Deletes an orphan. Call EraseAllKeys (file_data.h) on it first.
  void Destroy(Inode& inode);

  // Gives the inode a new place, and moves its keys to the new prefix. A batch applies its moves
  // first, so this transaction must not have changed any key under the old prefix yet.
  void Relocate(Inode& inode, Inode* parent, std::string_view name, bool zone_root);

  // Adds to the subtree counters of `directory` and of its ancestors in the zone.
  void Charge(Inode& directory, int64_t bytes);
  // Charges the inode's ancestors with the change of its usage_bytes() from `before_bytes`.
  void ChargeGrowth(const Inode& inode, uint64_t before_bytes);

  // Applies the batch. Throws what Store::Apply does.
  void Apply(Urgency urgency);

  Zones& zones() const { return zones_; }
  Batch& batch() const { return zones_.batch_; }

 private:
  struct Undo {
    Inode* inode = nullptr;
    Record record;
    Streak streak;
    bool write = false;
    bool created = false;
    bool destroyed = false;
  };
  struct FormerPlace {
    Inode* inode = nullptr;
    Inode* parent = nullptr;
    std::string name;
  };

  Undo& Remember(Inode& inode);
  // Remembers the inode's place for an undo, and subtracts its usage from its ancestors.
  void Leave(Inode& inode);
  void ExtendReach(const Inode& inode);
  bool HasDrifted(const Inode& inode) const;
  void WriteRecord(const Inode& inode);
  void Finish() noexcept;

  Zones& zones_;
  Census census_;
  InodeNumber pinned_ = kNoInode;
  boost::container::small_vector<Undo, 8> undo_;
  boost::container::small_vector<FormerPlace, 2> former_places_;
};

}  // namespace epsfs
