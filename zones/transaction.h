// Gathers changes into one batch while making them in memory, and takes them back unless the batch
// is applied, whatever is thrown. It can hold any number of changes, but the store shows none until
// the commit: holes, extended attributes and entries are read as they were before.
#pragma once

#include <boost/container/small_vector.hpp>
#include <string>
#include <string_view>

#include "zones/zones.h"

namespace epsfs {

// A volume has one at a time.
class Transaction {
 public:
  explicit Transaction(Zones& zones);
  Transaction(const Transaction&) = delete;
  Transaction& operator=(const Transaction&) = delete;
  ~Transaction();

  // The inode's record, to change. The commit writes it to wherever it then belongs.
  Record& Edit(Inode& inode);
  // A new inode with the next number. It must be given a place.
  Inode& Create(const Attributes& attributes, std::string_view target);
  // Pins one inode, and takes the pin back unless the transaction commits.
  void Pin(const Inode& inode);
  // Ends an orphan whose contents have been erased.
  void Destroy(Inode& inode);

  // Changes the inode's prefix, and moves its contents there. The batch makes its moves first, so
  // nothing under the old prefix may have been changed yet.
  void Relocate(Inode& inode, Inode* parent, std::string_view name, bool zone_root);

  // Adds to the subtree counters of `directory` and of its ancestors in the zone.
  void Charge(Inode& directory, int64_t bytes);
  // Charges the inode's ancestors with what it has gained since its usage was `before_bytes`.
  void ChargeGrowth(const Inode& inode, uint64_t before_bytes);

  // Throws what Store::Apply does.
  void Commit(Urgency urgency);

  Zones& zones() const { return zones_; }
  Batch& batch() const { return zones_.batch_; }

 private:
  struct Undo {
    Inode* inode = nullptr;
    Record record;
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
  // Takes the inode from its place, and its usage from its ancestors.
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
