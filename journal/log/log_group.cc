#include "journal/log/log_group.h"

#include "base/error.h"
#include "base/overloaded.h"

namespace epsfs {
namespace {

constexpr uint64_t kRecordOverheadBytes = 16;

void EncodeKeys(std::string_view first, std::string_view second, Encoder& out) {
  EncodeKey(first, "", out);
  EncodeKey(second, "", out);
}

std::string DecodeWholeKey(Decoder& in) {
  std::string key;
  DecodeKey(in, key);
  return key;
}

}  // namespace

uint64_t LogGroup::BytesOf(const Action& action) {
  return kRecordOverheadBytes +
         std::visit(
             Overloaded{[](const Cell& cell) { return cell.key().size() + cell.value().size(); },
                        [](const KeyRange& range) { return range.begin.size() + range.end.size(); },
                        [](const PrefixMove& move) { return move.from.size() + move.to.size(); },
                        [](const std::shared_ptr<Binding>& binding) {
                          return size_t{binding->encoded_bytes()};
                        }},
             action);
}

void LogGroup::Reserve(size_t records) {
  const size_t needed = records_.size() + records;
  if (needed > records_.capacity()) records_.reserve(2 * needed);
}

RecordNumber LogGroup::Add(Index index, Action action) {
  const auto bytes = static_cast<uint32_t>(BytesOf(action));
  records_.push_back({.action = std::move(action), .bytes = bytes, .index = index});
  bytes_ += bytes;
  return RecordNumber{first_number_ + records_.size() - 1};
}

LogGroup::Record* LogGroup::Find(RecordNumber number) {
  const auto raw = static_cast<uint64_t>(number);
  return raw < first_number_ ? nullptr : &records_.at(raw - first_number_);
}

void LogGroup::Chain(RecordNumber earlier, RecordNumber later) {
  if (Record* record = Find(later)) record->earlier = earlier;
}

bool LogGroup::StrikeOut(RecordNumber number) {
  for (Record* record = Find(number); record != nullptr; record = Find(record->earlier)) {
    if (record->action) ++struck_out_;
    record->action.reset();
    bytes_ -= std::exchange(record->bytes, 0);
  }
  return Find(number) != nullptr;
}

LogGroup LogGroup::Seal() {
  LogGroup next;
  next.first_number_ = first_number_ + records_.size();
  return std::exchange(*this, std::move(next));
}

void LogGroup::Encode(std::string& raw) const {
  raw.reserve(bytes_);
  Encoder out(raw);
  for (const Record& record : records_) {
    if (!record.action) continue;
    out.Byte(
        static_cast<uint8_t>((2 * record.action->index()) + static_cast<size_t>(record.index)));
    std::visit(Overloaded{[&](const Cell& cell) { EncodeMessage(cell.message(), "", out); },
                          [&](const KeyRange& range) { EncodeKeys(range.begin, range.end, out); },
                          [&](const PrefixMove& move) { EncodeKeys(move.from, move.to, out); },
                          [&](const std::shared_ptr<Binding>& binding) {
                            const SegmentRef segment = binding->segment();
                            EPSFS_ASSERT(segment.pointer);
                            segment.Encode(out, "");
                          }},
               *record.action);
  }
  EPSFS_ASSERT(raw.size() <= bytes_);
}

void LogGroup::Decode(std::string_view raw, const std::function<void(Index, Action)>& visit) {
  std::string key;
  for (Decoder in(raw, "a group of the log"); !in.done();) {
    const uint64_t tag = in.Varint((2 * std::variant_size_v<Action>)-1);
    const auto index = static_cast<Index>(tag % 2);
    key.clear();
    switch (tag / 2) {
      case 0:
        visit(index, Cell(DecodeMessage(in, key)));
        break;
      case 1:
        visit(index, KeyRange{.begin = DecodeWholeKey(in), .end = DecodeWholeKey(in)});
        break;
      case 2:
        visit(index, PrefixMove{.from = DecodeWholeKey(in), .to = DecodeWholeKey(in)});
        break;
      default:
        static_assert(std::variant_size_v<Action> == 4, "a new type of record needs its own case");
        visit(index, std::make_shared<Binding>(index, SegmentRef::Decode(in, "")));
    }
  }
}

}  // namespace epsfs
