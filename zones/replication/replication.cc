#include "zones/replication/replication.h"

#include <algorithm>

#include "base/error.h"
#include "betree/cache/unreadable_segment.h"
#include "betree/message.h"
#include "zones/file_data.h"
#include "zones/holes.h"
#include "zones/inode_table.h"
#include "zones/integrity/zone_check.h"
#include "zones/names.h"
#include "zones/replication/changes.h"

namespace epsfs {
namespace {

constexpr size_t kUsualFrameBytes = kMiB;
constexpr uint64_t kReceivedBatchBytes = 16 * kKiB;  // With the largest record, fits any store.

enum class RecordType : uint8_t { kInsert = 0, kRangecast = 1 };

Snapshot DecodeSnapshot(Decoder& in) {
  Snapshot snapshot = Snapshot::Decode(in, SIZE_MAX);
  in.Require(snapshot.name.empty() || IsEntryName(snapshot.name), "a snapshot's name is invalid");
  return snapshot;
}

class Sender {
 public:
  Sender(StreamWriter& stream, const StoreReader& source, Index index)
      : stream_(stream), source_(source), index_(index) {}

  // A cursor keeps space from being freed, so none is open while the stream's reader is waited for.
  void SendAll() {
    for (KeyRange rest = KeyRange::All(); rest.begin != rest.end; EndFrame()) {
      Cursor cursor = source_.Scan(index_, rest, kKeysPerScan);
      while (frame_.size() < kUsualFrameBytes && cursor.Next())
        Insert(cursor.key(), cursor.value());
      rest.begin = frame_.size() < kUsualFrameBytes ? rest.end : KeyAfter(previous_key_);
    }
  }

  void SendDifference(const StoreReader& base) {
    std::string value;
    std::string old_value;
    source_.ForEachDifference(base, index_, [&](const std::string& key) {
      if (!source_.Get(index_, key, value)) {
        Delete(key);
      } else if (!base.Get(index_, key, old_value) || value != old_value) {
        EndGap();
        Insert(key, value);
      }
    });
    EndGap();
    EndFrame();
  }

 private:
  Encoder Begin(RecordType type, std::string_view key) {
    if (frame_.size() >= kUsualFrameBytes) EndFrame();
    Encoder out(frame_);
    out.Byte(
        static_cast<uint8_t>((2 * static_cast<unsigned>(type)) + static_cast<unsigned>(index_)));
    EncodeKey(key, previous_key_, out);
    previous_key_ = key;
    return out;
  }

  void Insert(std::string_view key, std::string_view value) {
    Begin(RecordType::kInsert, key).String(value);
  }

  // Deleted keys with no live key between them are sent as one rangecast.
  void Delete(const std::string& key) {
    if (gap_ && source_.Scan(index_, {.begin = gap_->second, .end = key}, 1).Next()) EndGap();
    if (!gap_) gap_.emplace(key, key);
    gap_->second = key;
  }

  void EndGap() {
    if (!gap_) return;
    Encoder out = Begin(RecordType::kRangecast, gap_->first);
    EncodeKey(gap_->second, gap_->first, out);
    previous_key_ = gap_->second;
    gap_.reset();
  }

  void EndFrame() {
    if (!frame_.empty()) stream_.Write(frame_);
    previous_key_.clear();
  }

  StreamWriter& stream_;
  const StoreReader& source_;
  const Index index_;
  std::string frame_;
  std::string previous_key_;
  std::optional<std::pair<std::string, std::string>> gap_;  // The pending rangecast.
};

class Receiver {
 public:
  explicit Receiver(Store& store) : store_(store) {}

  void Take(std::string_view frame) {
    std::string key;
    for (Decoder in(frame, "send stream"); !in.done();) {
      const uint64_t tag = in.Varint(3);
      const auto index = static_cast<Index>(tag % 2);
      DecodeKey(in, key);
      const ParsedKey parsed = ParseKey(index, key);
      in.Require(key.size() <= kMaxKeyBytes, "a key is too long");
      if (static_cast<RecordType>(tag / 2) == RecordType::kInsert) {
        const std::string_view value = in.String();
        in.Require(value.size() <= (index == Index::kData ? kFileBlockBytes : 64 * kKiB),
                   "a value is too long");
        batch_.Insert(index, key, value);
        batch_bytes_ += value.size();
        if (index == Index::kData) ExtendRun(parsed);
      } else {
        const std::string first = key;
        DecodeKey(in, key);
        in.Require(first <= key && key.size() <= kMaxKeyBytes && key < kEndOfKeys,
                   "a range is out of order");
        first == key ? batch_.Delete(index, key)
                     : batch_.Rangecast(index, {.begin = first, .end = KeyAfter(key)});
        batch_bytes_ += first.size();
      }
      batch_bytes_ += key.size() + 32;
      if (batch_bytes_ >= kReceivedBatchBytes) Apply();
    }
    Apply();
  }

 private:
  // Consecutive blocks bypass the log, as they do when they are written.
  void ExtendRun(const ParsedKey& key) {
    if (key.prefix != run_prefix_ || key.block != run_.end) {
      run_prefix_ = key.prefix;
      run_.begin = key.block;
    }
    run_.end = key.block + 1;
    if (run_.size() < kLateBindingBlocks) return;
    batch_.BindLate(Index::kData, Prefix::Of(key).Blocks(run_.begin, run_.end), run_.size(),
                    kFileBlockBytes);
    run_.begin = run_.end;
  }

  void Apply() {
    store_.Pace();
    store_.Apply(batch_, Urgency::kGrow);
    batch_.Clear();
    batch_bytes_ = 0;
  }

  Store& store_;
  Batch batch_;
  uint64_t batch_bytes_ = 0;
  std::string run_prefix_;
  BlockRange run_;
};

// Throws EIO unless the store has what it takes to be mounted.
Record RequireRoot(const StoreReader& reader) {
  InodeTable inodes(reader, 0);
  std::array<std::string, 2> values;
  const Inode* root = inodes.Find(kRootInode);
  if (root == nullptr || !reader.Get(Index::kMetadata, kCensusKey, values[0]) ||
      !reader.Get(Index::kMetadata, kSettingsKey, values[1])) {
    FailDamaged("it holds no filesystem");
  }
  DecodeCensus(values[0]);
  DecodeNumber(values[1], "zone size");
  return root->record;
}

// A stream names only its own base, so the receiver cannot know what else the sender has.
std::string AdviceFor(const std::vector<Snapshot>& snapshots) {
  constexpr std::string_view kStartAnew =
      "the two volumes have no snapshot in common: send a whole snapshot to an empty volume";
  if (snapshots.empty()) return std::string(kStartAnew);
  return fmt::format("if the sender has this volume's '{}', send with --since that; otherwise {}",
                     snapshots.back().name, kStartAnew);
}

void RequireEmpty(const Store& store) {
  if (RequireRoot(store.reader()).entries != 0 || !store.snapshots().List().empty()) {
    Fail(ENOTEMPTY, "the stream holds a whole snapshot, which only an empty volume can receive; {}",
         AdviceFor(store.snapshots().List()));
  }
}

[[noreturn]] void FailWithoutBase(std::vector<Snapshot> snapshots, const Snapshot& base) {
  const bool namesake =
      std::erase_if(snapshots, [&](const Snapshot& own) { return own.name == base.name; }) != 0;
  Fail(ENOENT, "the stream builds on the snapshot '{}', which this volume has not received{}; {}",
       base.name, namesake ? " (its own of that name is a different one)" : "",
       AdviceFor(snapshots));
}

// The path of the file that the key belongs to. Empty if the key is of no file in this store.
std::string PathOfKey(const StoreReader& reader, Index index, std::string_view key) {
  const ParsedKey parsed = ParseKey(index, key);
  if (parsed.owner == kNoInode) return "";
  return PathOf(reader, parsed.owner, parsed.kind == KeyKind::kEntry ? parsed.name : "");
}

// A segment can hold the end of one file, the start of another, and small ones in between.
std::string FilesIn(const UnreadableSegment& segment, const StoreReader& reader, Index index) {
  const std::string first = PathOfKey(reader, index, segment.first_key());
  const std::string last = PathOfKey(reader, index, segment.last_key());
  if (first.empty() || last.empty()) return "the volume's own records";
  return first == last ? first : fmt::format("the files from {} to {}", first, last);
}

// Rolls back to `base`. That may discard only traces of mounting the replica, such as access times.
void ReturnToBase(Store& store, const Snapshot& base) {
  const std::vector<Snapshot> snapshots = store.snapshots().List();
  const auto found = std::ranges::find(snapshots, base.uuid, &Snapshot::uuid);
  if (found == snapshots.end()) FailWithoutBase(snapshots, base);
  if (found + 1 != snapshots.end()) {
    Fail(ENOTEMPTY, "the stream builds on the snapshot '{}', and this volume has '{}' after it",
         found->name, found[1].name);
  }
  store.maintenance().Checkpoint();
  ForEachChange(
      *store.snapshots().Open(found->name), store.reader(), [&](const PathChange& change) {
        Fail(ENOTEMPTY,
             "this volume has changed since the snapshot '{}', for example at {}; a rollback would "
             "discard that",
             found->name, change.path);
      });
  store.snapshots().RollBack(found->name);
}

}  // namespace

void SendSnapshot(const Store& store, std::string_view name, std::string_view since, ByteSink sink,
                  uint64_t memory_bytes) {
  const std::shared_ptr<const StoreReader> source = store.snapshots().Open(name);
  const std::shared_ptr<const StoreReader> base =
      since.empty() ? nullptr : store.snapshots().Open(since);
  const std::vector<Snapshot> snapshots = store.snapshots().List();
  const auto sent = std::ranges::find(snapshots, name, &Snapshot::name);
  if (sent == snapshots.end()) Fail(ENOENT, "there is no snapshot '{}'", name);
  const auto older = std::ranges::find(snapshots.begin(), sent, since, &Snapshot::name);
  if (base && older == sent) Fail(EINVAL, "the snapshot '{}' is not older than '{}'", since, name);

  StreamWriter stream(std::move(sink), store.executor(), memory_bytes);
  std::string header;
  Encoder out(header);
  sent->Encode(out);
  (base ? *older : Snapshot()).Encode(out);
  stream.Write(header);
  stream.Flush();  // The receiver can then refuse the stream at once.
  for (const Index index : kIndexes) {
    Sender sender(stream, *source, index);
    try {
      base ? sender.SendDifference(*base) : sender.SendAll();
    } catch (const UnreadableSegment& segment) {
      Fail(EIO, "cannot send '{}': cannot read {}: {}; epsfs scrub names every damaged file", name,
           FilesIn(segment, *source, index), segment.what());
    }
  }
  stream.Finish();
}

Snapshot ReceiveSnapshot(Store& store, ByteSource source) {
  StreamReader stream(std::move(source));
  Decoder header(stream.Read(), "send stream");
  Snapshot snapshot = DecodeSnapshot(header);
  const Snapshot base = DecodeSnapshot(header);
  header.Require(!snapshot.name.empty() && header.done(), "its header is malformed");
  if (std::ranges::count(store.snapshots().List(), snapshot.name, &Snapshot::name) != 0) {
    Fail(EEXIST, "this volume has a snapshot '{}' already", snapshot.name);
  }
  base.name.empty() ? RequireEmpty(store) : ReturnToBase(store, base);

  snapshot.id = store.snapshots().Build(snapshot, [&] {
    if (base.name.empty()) {
      Batch clear;
      for (const Index index : kIndexes) clear.Rangecast(index, KeyRange::All());
      store.Apply(clear, Urgency::kGrow);
    }
    Receiver receiver(store);
    for (std::string_view frame; !(frame = stream.Read()).empty();) receiver.Take(frame);
    RequireRoot(store.reader());
  });
  return snapshot;
}

}  // namespace epsfs
