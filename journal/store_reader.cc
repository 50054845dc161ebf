#include "journal/store_reader.h"

#include "base/error.h"
#include "betree/dead_ranges.h"
#include "betree/difference.h"
#include "betree/leaf_scan.h"
#include "journal/memory/live_state.h"
#include "journal/no_wait.h"

namespace epsfs {
namespace {

constexpr size_t kMaxReports = 64;

[[noreturn]] void FailDeleted() { Fail(ESTALE, "the snapshot has been deleted"); }

// Refuses a query that has missed the cache. The wait is to run `query`, a repetition whose result
// is dropped. One wait thus fetches all that the query needs, from a version that is still held.
template <typename Query>
[[noreturn]] void RefuseQuery(const Cache::Miss& miss, const Query& query) {
  throw WouldWait{.cause = {WouldWait::For::kRead, miss.checksum}, .wait = [query] {
                    try {
                      query();
                      return true;
                    } catch (const Error&) {
                      return false;  // The caller's own query will meet the error, and handle it.
                    }
                  }};
}

}  // namespace

struct StoreReader::Source {
  TreeView ViewOf(const Version* version, Index index) {
    if (version == nullptr) FailDeleted();
    return {.crown = version->crowns[index].get(),
            .cache = &cache,
            .read_ahead = &read_ahead[index],
            .read_once = index == Index::kData};
  }

  void Report(std::string_view begin, std::string_view end) {
    if (begin >= end) return;
    KeyRange range{.begin = std::string(begin), .end = std::string(end)};
    const Lock lock(mutex);
    if (reports.size() == kMaxReports || std::ranges::count(reports, range) != 0) return;
    reports.push_back(std::move(range));
  }

  const LiveState& state;
  Cache& cache;
  PerIndex<ReadAhead> read_ahead;
  Mutex mutex{};
  std::vector<KeyRange> reports GUARDED_BY(mutex){};
};

class Cursor::Impl {
 public:
  Impl(StoreReader::Source& source, Index index, KeyRange range, size_t consistent_keys)
      : source_(source),
        index_(index),
        consistent_keys_(consistent_keys),
        end_(range.end),
        rest_(std::move(range)) {
    TakeSlice();
  }

  bool Next() {
    if (!NoWait::active()) return Advance();
    try {
      const Cache::HitsOnly hits_only(true);
      may_repeat_ = true;
      return Advance();
    } catch (const Cache::Miss& miss) {
      RefuseQuery(miss, [&source = source_, index = index_, rest = KeyRange{rest_.begin, end_},
                         keys = keys_ + consistent_keys_] {
        Impl fetch(source, index, rest, keys);
        fetch.may_repeat_ = true;
        for (size_t i = 0; i <= keys && fetch.Advance();) ++i;
      });
    }
  }

  const LeafScan& scan() const { return *scan_; }
  size_t dead_keys() const { return dead_keys_; }

 private:
  bool Advance() {
    size_t dead_in_a_row = 0;
    bool found = false;
    while ((found = NextLiveOrDead()) && !scan_->is_live()) {
      if (dead_in_a_row++ == 0) first_dead_key_ = scan_->key();
    }
    dead_keys_ += dead_in_a_row;
    if (dead_in_a_row >= kMinDeadKeys && index_ == Index::kMetadata) {
      source_.Report(first_dead_key_, found ? scan_->key() : end_);
    }
    if (found) ++keys_;
    return found;
  }

  bool NextLiveOrDead() {
    while (!scan_ || !scan_->NextLiveOrDead()) {
      if (scan_) LeaveLeaf();
      if (rest_.empty()) return false;
      TreeView view = source_.ViewOf(slice_.version.get(), index_);
      view.read_once &= !may_repeat_;
      scan_.emplace(view, slice_.runs, rest_.begin, rest_.end);
    }
    return true;
  }

  void TakeSlice() {
    rest_.end = end_;
    if (!rest_.empty()) slice_ = source_.state.SliceOf(index_, rest_, consistent_keys_);
    keys_ = 0;
  }

  // A long scan takes a new slice now and then, since an old version keeps its space from reuse.
  void LeaveLeaf() {
    std::string position(scan_->end());
    scan_.reset();
    rest_.begin = std::move(position);
    if (rest_.empty() || keys_ > consistent_keys_) TakeSlice();
  }

  StoreReader::Source& source_;
  const Index index_;
  const size_t consistent_keys_;
  const std::string end_;
  KeyRange rest_;  // The part of the slice's range that is still to be scanned.
  LiveState::Slice slice_;
  size_t keys_ = 0;          // Since the slice was taken.
  bool may_repeat_ = false;  // Another try may scan these keys, so they must stay in the cache.
  std::optional<LeafScan> scan_;
  size_t dead_keys_ = 0;
  std::string first_dead_key_;  // Of the row that the cursor is stepping over.
};

Cursor::Cursor(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Cursor::Cursor(Cursor&&) noexcept = default;
Cursor& Cursor::operator=(Cursor&&) noexcept = default;
Cursor::~Cursor() = default;

bool Cursor::Next() { return impl_->Next(); }
std::string_view Cursor::key() const { return impl_->scan().key(); }
std::string_view Cursor::value() const { return impl_->scan().value(); }
size_t Cursor::dead_keys() const { return impl_->dead_keys(); }

struct RangeView::Impl {
  StoreReader::Source& source;
  const Index index;
  const std::string first;
  const std::string last;
  LiveState::Slice slice{};
  std::optional<Finder> finder{};
  MessageFold fold{};
};

RangeView::RangeView(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
RangeView::RangeView(RangeView&&) noexcept = default;
RangeView& RangeView::operator=(RangeView&&) noexcept = default;
RangeView::~RangeView() = default;

std::optional<std::string_view> RangeView::Get(std::string_view key) {
  Impl& view = *impl_;
  if (!view.finder) {
    view.finder.emplace(view.source.ViewOf(view.slice.version.get(), view.index), view.slice.runs,
                        view.first, view.last);
  }
  view.fold.Reset();
  view.finder->Find(key, view.fold);
  if (!view.fold.exists()) return std::nullopt;
  return view.fold.Value();
}

StoreReader::StoreReader(const LiveState& state, Cache& cache, const LiveGeometry& geometry)
    : source_(
          new Source{state, cache, {{ReadAhead(cache, geometry), ReadAhead(cache, geometry)}}}) {}

StoreReader::~StoreReader() = default;

bool StoreReader::Get(Index index, std::string_view key, std::string& value) const {
  LiveState::Probe probe = source_->state.Find(index, key);
  MessageFold fold;
  std::vector<Run> bound;
  for (RootBuffer::Probe& found : probe.buffers) {
    if (found.cell && !fold.complete()) fold.Offer(found.cell.message());
    if (found.bound) {
      bound.emplace_back().casts.Add(key, KeyAfter(key));
      bound.back().segments.push_back(std::move(*found.bound));
    } else if (found.cast) {
      fold.HideOlder();
    }
  }
  try {
    const Cache::HitsOnly hits_only(NoWait::active());
    Finder finder(source_->ViewOf(probe.version.get(), index), bound, key, key);
    finder.Find(key, fold);
    if (fold.exists()) value = fold.Value();
    return fold.exists();
  } catch (const Cache::Miss& miss) {
    RefuseQuery(miss, [this, index, wanted = std::string(key)] {
      std::string dropped;
      Get(index, wanted, dropped);
    });
  }
}

RangeView StoreReader::View(Index index, std::string first, std::string last) const {
  KeyRange range{.begin = first, .end = KeyAfter(last)};
  auto view = std::make_unique<RangeView::Impl>(*source_, index, std::move(first), std::move(last));
  view->slice = source_->state.SliceOf(index, range, SIZE_MAX);
  return RangeView(std::move(view));
}

Cursor StoreReader::Scan(Index index, KeyRange range, size_t consistent_keys) const {
  return Cursor(std::make_unique<Cursor::Impl>(*source_, index, std::move(range), consistent_keys));
}

void StoreReader::ReportDeadRange(std::string_view begin, std::string_view end) const {
  source_->Report(begin, end);
}

std::optional<KeyRange> StoreReader::TakeDeadRange() const {
  const Lock lock(source_->mutex);
  if (source_->reports.empty()) return std::nullopt;
  KeyRange range = std::move(source_->reports.back());
  source_->reports.pop_back();
  return range;
}

std::shared_ptr<const Version> StoreReader::version() const { return source_->state.version(); }

void StoreReader::ForEachDifference(const StoreReader& other, Index index,
                                    const std::function<void(const std::string&)>& visit,
                                    const KeySpanTest& unwanted) const {
  for (KeyRange part = KeyRange::All(); !part.empty();
       part = {.begin = part.end, .end = std::string(kEndOfKeys)}) {
    std::set<std::string> keys;
    {  // A slow visitor must keep no space from being reused.
      const std::array versions{version(), other.version()};
      if (!versions[0] || !versions[1]) FailDeleted();
      keys = KeysThatMayDiffer(source_->cache, *versions[0]->crowns[index],
                               *versions[1]->crowns[index], part, unwanted);
    }
    std::ranges::for_each(keys, visit);
  }
}

}  // namespace epsfs
