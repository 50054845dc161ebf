// A group is the unit of the log: the records of some whole batches, replayed all or not at all. So
// while a group is open, a record can be *struck out* if a later record undoes its effect. A block
// that is rewritten, deleted or bound late before its group is sealed is never logged.
//
//   record: byte (2 * type + index), and by type:
//     0 message    1 rangecast: key begin, key end    2 move: key from, key to
//     3 binding: segment reference, which lies under the rangecast before it
//
// Keys are stored in full, since the group is compressed as a whole.
#pragma once

#include <functional>
#include <variant>
#include <vector>

#include "journal/log/late_binding.h"

namespace epsfs {

// Records are numbered from 1, across groups.
enum class RecordNumber : uint64_t { kNone = 0 };

// Not thread-safe.
class LogGroup {
 public:
  using Action = std::variant<Cell, KeyRange, PrefixMove, std::shared_ptr<Binding>>;

  // Calls `visit` with each record of an encoded group. Throws EIO if one is malformed.
  static void Decode(std::string_view raw, const std::function<void(Index, Action)>& visit);
  // Appends the records to `raw`. Every binding in the group must be bound by now.
  void Encode(std::string& raw) const;

  // An upper bound on the bytes that the action takes in the log.
  static uint64_t BytesOf(const Action& action);

  // Makes sure that this many more records can be added with no allocation of the group's own.
  void Reserve(size_t records);
  RecordNumber Add(Index index, Action action);
  // Says that `later` patches `earlier`, so that striking out `later` strikes out both.
  void Chain(RecordNumber earlier, RecordNumber later);
  // Removes the record. False if that is too late, because the record's group has been sealed.
  bool StrikeOut(RecordNumber number);

  // Returns the records so far as a finished group, and makes this object the next, empty group.
  LogGroup Seal();

  bool empty() const { return records_.empty(); }
  size_t records() const { return records_.size(); }
  size_t live_records() const { return records_.size() - struck_out_; }
  // An upper bound on the bytes that Encode appends.
  uint64_t bytes() const { return bytes_; }

 private:
  struct Record {
    std::optional<Action> action;
    uint32_t bytes = 0;
    Index index{};
    RecordNumber earlier = RecordNumber::kNone;
  };

  Record* Find(RecordNumber number);

  uint64_t first_number_ = 1;
  std::vector<Record> records_;
  size_t struck_out_ = 0;
  uint64_t bytes_ = 0;
};

}  // namespace epsfs
