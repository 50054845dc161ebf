#include <algorithm>
#include <string>
#include <utility>

#include "base/units.h"
#include "tools/transfer/ends.h"

namespace epsfs::tools {
namespace {

class Normaliser final : public Sink {
 public:
  Normaliser(std::unique_ptr<Sink> sink, Timestamp epoch)
      : sink_(std::move(sink)), epoch_{epoch.seconds, epoch.nanoseconds} {}

  void Begin(const Member& member) override {
    member_ = member;
    member_.status.modified = std::min(member.status.modified.value_or(epoch_), epoch_);
    member_.status.accessed = member_.status.modified;
    std::ranges::stable_sort(member_.xattrs, {}, &Xattr::name);
    window_.clear();
    sink_->Begin(member_);
  }

  void Write(uint64_t offset, std::string_view bytes) override {
    while (!bytes.empty()) {
      if (RoundDown(offset, kWindowBytes) != window_offset_) PassWindowOn();
      window_offset_ = RoundDown(offset, kWindowBytes);
      const size_t at = offset - window_offset_;
      const std::string_view piece = bytes.substr(0, kWindowBytes - at);
      window_.resize(std::max(window_.size(), at + piece.size()));
      piece.copy(&window_[at], piece.size());
      offset += piece.size();
      bytes.remove_prefix(piece.size());
    }
  }

  void End() override {
    PassWindowOn();
    sink_->End();
  }
  void Abandon() override { sink_->Abandon(); }
  void Finish() override { sink_->Finish(); }
  bool takes_hard_links() const override { return sink_->takes_hard_links(); }

 private:
  static constexpr uint64_t kWindowBytes = kMiB;
  static constexpr uint64_t kHoleBytes = 4 * kKiB;

  bool IsHole(size_t at) const {
    // A hard link's contents overwrite what its file already holds, so even zeros must be written.
    return member_.first_path.empty() &&
           std::string_view(window_).substr(at, kHoleBytes).find_first_not_of('\0') ==
               std::string_view::npos;
  }

  void PassWindowOn() {
    const uint64_t padded_bytes = std::min(RoundUp(window_.size(), kHoleBytes),
                                           SaturatingSub(member_.size_bytes, window_offset_));
    window_.resize(std::max<uint64_t>(window_.size(), padded_bytes));
    for (size_t begin = 0; begin < window_.size();) {
      size_t end = begin;
      while (end < window_.size() && !IsHole(end)) end += kHoleBytes;
      if (end > begin) {
        sink_->Write(window_offset_ + begin, std::string_view(window_).substr(begin, end - begin));
      }
      begin = end + kHoleBytes;
    }
    window_.clear();
  }

  const std::unique_ptr<Sink> sink_;
  const FileTime epoch_;
  Member member_;
  // The contents that have not been passed on, from an offset that is a multiple of kWindowBytes.
  std::string window_;
  uint64_t window_offset_ = 0;
};

}  // namespace

std::unique_ptr<Sink> ReproducibleSink(std::unique_ptr<Sink> sink, Timestamp epoch) {
  return std::make_unique<Normaliser>(std::move(sink), epoch);
}

}  // namespace epsfs::tools
