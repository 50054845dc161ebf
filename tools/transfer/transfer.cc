#include "tools/transfer/transfer.h"

#include <atomic>
#include <deque>
#include <memory>
#include <system_error>
#include <thread>
#include <variant>

#include "base/error.h"
#include "base/mutex.h"
#include "base/units.h"

namespace epsfs::tools {
namespace {

// A file up to this size reaches its sink in one piece, and a longer one in aligned pieces.
constexpr size_t kParcelBytes = kMiB;
constexpr size_t kParcelEvents = 4096;
constexpr size_t kWaitingParcels = 16;
constexpr auto kTick = std::chrono::milliseconds(100);

struct Piece {
  uint64_t offset;
  std::string_view bytes;
};
struct Ending {};
struct Withdrawal {
  std::string path;
  std::string reason;
};
struct Remark {
  std::string sentence;
};
using Event = std::variant<Member, Piece, Ending, Withdrawal, Remark>;

// The source's calls travel to the sink's thread in parcels, so that the two threads seldom meet.
struct Parcel {
  std::vector<Event> events;
  std::vector<char> bytes = std::vector<char>(kParcelBytes);
  size_t used_bytes = 0;
  bool last = false;
  std::exception_ptr failure;
};

// Not a std::exception, so that no source takes it for a fault of one file.
struct TransferStopped {};

// Runs the source on a thread, and queues its parcels.
class Relay final : public Feed {
 public:
  Relay(Source& source, bool takes_hard_links)
      : takes_hard_links_(takes_hard_links), thread_([this, &source] { Run(source); }) {}
  ~Relay() override {
    const Lock lock(mutex_);
    stopped_ = true;
    changed_.notify_all();
  }

  // Takes back a used parcel, if any. Returns the next full parcel, or none after kTick.
  std::unique_ptr<Parcel> Exchange(std::unique_ptr<Parcel> spent) {
    Lock lock(mutex_);
    if (spent) spare_.push_back(std::move(spent));
    if (full_.empty()) lock.WaitUntil(changed_, std::chrono::steady_clock::now() + kTick);
    if (full_.empty()) return nullptr;
    std::unique_ptr<Parcel> next = std::move(full_.front());
    full_.pop_front();
    if (full_.size() == kWaitingParcels / 2) changed_.notify_all();
    return next;
  }
  uint64_t advanced_bytes() const { return advanced_bytes_; }

  void Begin(Member member) override {
    if (parcel_->used_bytes > 0 && member.size_bytes > kParcelBytes - parcel_->used_bytes) Ship();
    Add(std::move(member));
  }
  std::span<char> Room(uint64_t wanted_bytes) override {
    if (parcel_->used_bytes == kParcelBytes || parcel_->events.size() > kParcelEvents + 1) Ship();
    return std::span(parcel_->bytes)
        .subspan(parcel_->used_bytes, std::min(wanted_bytes, kParcelBytes - parcel_->used_bytes));
  }
  void Fill(uint64_t offset, size_t size_bytes) override {
    Piece* last = parcel_->events.empty() ? nullptr : std::get_if<Piece>(&parcel_->events.back());
    if (last != nullptr && last->offset + last->bytes.size() == offset) {
      last->bytes = {last->bytes.data(), last->bytes.size() + size_bytes};
    } else {
      parcel_->events.emplace_back(
          Piece{offset, {&parcel_->bytes[parcel_->used_bytes], size_bytes}});
    }
    parcel_->used_bytes += size_bytes;
  }
  void End() override { Add(Ending{}); }
  void Fault(std::string path, std::string reason) override {
    // A sink stores a file that comes in one piece at once, and could not take it back.
    if (!parcel_->events.empty() && std::holds_alternative<Piece>(parcel_->events.back())) {
      parcel_->events.pop_back();
    }
    Add(Withdrawal{std::move(path), std::move(reason)});
  }
  void Warn(std::string sentence) override { Add(Remark{std::move(sentence)}); }
  void Advance(uint64_t bytes) override { advanced_bytes_ += bytes; }
  void ThrowIfStopped() const override {
    if (stopped_) throw TransferStopped();  // NOLINT(*-exception-baseclass)
  }
  bool takes_hard_links() const override { return takes_hard_links_; }

 private:
  void Add(Event event) {
    if (parcel_->events.size() >= kParcelEvents) Ship();
    parcel_->events.push_back(std::move(event));
  }

  void Ship() {
    {
      Lock lock(mutex_);
      while (full_.size() >= kWaitingParcels && !stopped_) lock.Wait(changed_);
      ThrowIfStopped();
      full_.push_back(std::move(parcel_));
      changed_.notify_all();
      if (!spare_.empty()) {
        parcel_ = std::move(spare_.back());
        spare_.pop_back();
      }
    }
    if (!parcel_) parcel_ = std::make_unique<Parcel>();
    parcel_->events.clear();
    parcel_->used_bytes = 0;
  }

  void Run(Source& source) {
    try {
      source.Send(*this);
    } catch (...) {
      parcel_->failure = std::current_exception();
    }
    parcel_->last = true;
    const Lock lock(mutex_);
    full_.push_back(std::move(parcel_));
    changed_.notify_all();
  }

  const bool takes_hard_links_;
  std::unique_ptr<Parcel> parcel_ = std::make_unique<Parcel>();  // The source is filling this one.
  std::atomic<uint64_t> advanced_bytes_ = 0;
  std::atomic<bool> stopped_ = false;
  Mutex mutex_;
  std::condition_variable changed_;
  std::deque<std::unique_ptr<Parcel>> full_ GUARDED_BY(mutex_);
  std::vector<std::unique_ptr<Parcel>> spare_ GUARDED_BY(mutex_);
  std::jthread thread_;  // Last, so that it starts last and is joined first.
};

// Hands events to a sink, and drops the rest of a member that has failed.
class Delivery {
 public:
  Delivery(Sink& sink, const Shortfall& shortfall, const Warning& warning)
      : sink_(sink), shortfall_(shortfall), warning_(warning) {}

  void Take(Event& event) {
    if (const auto* remark = std::get_if<Remark>(&event)) return warning_(remark->sentence);
    if (const auto* withdrawal = std::get_if<Withdrawal>(&event)) {
      shortfall_(withdrawal->path, withdrawal->reason);
      Abandon();
      return;
    }
    try {
      Pass(event);
    } catch (const std::exception& failure) {
      if (IsFatal(failure)) throw;
      shortfall_(member_.path, failure.what());
      Abandon();
    }
  }

  void Abandon() {
    if (std::exchange(begun_, false)) sink_.Abandon();
  }
  const Totals& totals() const { return totals_; }

 private:
  void Pass(Event& event) {
    if (auto* member = std::get_if<Member>(&event)) {
      member_ = std::move(*member);
      member_bytes_ = 0;
      begun_ = true;
      sink_.Begin(member_);
    } else if (const auto* piece = std::get_if<Piece>(&event); begun_ && piece != nullptr) {
      sink_.Write(piece->offset, piece->bytes);
      member_bytes_ += piece->bytes.size();
    } else if (begun_) {
      sink_.End();
      begun_ = false;
      ++totals_.files;
      totals_.bytes += member_bytes_;
    }
  }

  Sink& sink_;
  const Shortfall& shortfall_;
  const Warning& warning_;
  Member member_;
  uint64_t member_bytes_ = 0;
  bool begun_ = false;
  Totals totals_;
};

}  // namespace

bool IsFatal(const std::exception& failure) {
  int code = EIO;
  if (const auto* error = dynamic_cast<const Error*>(&failure)) code = error->code();
  if (const auto* error = dynamic_cast<const std::system_error*>(&failure)) {
    code = error->code().value();
  }
  return code == EIO || code == ENOSPC || code == EDQUOT || code == EROFS || code == ENOMEM;
}

Totals Transfer(Source& source, Sink& sink, const Shortfall& shortfall, const Warning& warning,
                const std::function<void(uint64_t bytes)>& progress) {
  Delivery delivery(sink, shortfall, warning);
  try {
    Relay relay(source, sink.takes_hard_links());
    std::unique_ptr<Parcel> parcel;
    while (!parcel || !parcel->last) {
      progress(relay.advanced_bytes());
      parcel = relay.Exchange(std::move(parcel));
      if (!parcel) continue;
      for (Event& event : parcel->events) delivery.Take(event);
    }
    progress(relay.advanced_bytes());  // Ctrl-C also cuts a pipe short: report the real cause.
    if (parcel->failure) std::rethrow_exception(parcel->failure);
  } catch (...) {
    try {
      delivery.Abandon();
    } catch (const std::exception&) {
      // The first failure is the one to report.
    }
    throw;
  }
  sink.Finish();
  return delivery.totals();
}

}  // namespace epsfs::tools
