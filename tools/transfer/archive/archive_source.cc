// Finds out what a file holds, and reads it if that is tar or cpio. Like an initramfs, the file may
// be any number of such archives, each compressed or not, with zeros between them.
#include <archive.h>
#include <archive_entry.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <deque>

#include "base/error.h"
#include "tools/transfer/archive/archive_entry.h"
#include "tools/transfer/archive/archive_reader.h"
#include "tools/transfer/archive/decompression.h"
#include "tools/transfer/archive/pax.h"
#include "tools/transfer/archive/zip.h"
#include "tools/transfer/ends.h"

namespace epsfs::tools {
namespace {

using std::string_view_literals::operator""sv;

constexpr size_t kMaxCompressions = 8;  // One inside the other.

// Formats that we do not read, but recognise in order to name them in the error.
struct ForeignFormat {
  size_t offset;
  std::string_view magic;
  const char* name;
};
constexpr std::array<ForeignFormat, 16> kForeignFormats = {{
    {0, "7z\xbc\xaf\x27\x1c", "a 7z archive"},
    {0, "Rar!\x1a\x07", "a RAR archive"},
    {0, "!<arch>\n", "an ar archive or a Debian package"},
    {0, "\xed\xab\xee\xdb", "an RPM package"},
    {0, "MSCF\0\0\0\0"sv, "a CAB archive"},
    {0, "xar!", "a xar archive"},
    {2, "-lh", "an LHA archive"},
    {0, "WARC/", "a WARC archive"},
    {0, "#mtree", "an mtree listing"},
    {0, "\x89LZO", "compressed with lzop"},
    {0, "LRZI", "compressed with lrzip"},
    {0, "GRZipII", "compressed with grzip"},
    {0, "begin ", "uuencoded"},
    {0, "begin-base64 ", "uuencoded"},
    {0, "hsqs", "a SquashFS image"},
    {32769, "CD001", "an ISO 9660 image"},
}};

const char* ForeignFormatAt(BufferedStream& input) {
  for (const auto& [offset, magic, name] : kForeignFormats) {
    const std::string_view bytes = input.Peek(offset + magic.size());
    if (bytes.size() > offset && bytes.substr(offset).starts_with(magic)) return name;
  }
  return nullptr;
}

bool IsCpioHeader(std::string_view bytes) {
  return bytes.starts_with("0707") || bytes.starts_with("\xc7\x71") ||
         bytes.starts_with("\x71\xc7");
}

// The sum of a file's bytes, which "cpio -H crc" records and libarchive does not verify.
std::optional<uint32_t> CpioChecksumIn(std::string_view header) {
  constexpr size_t kOffset = 102;
  constexpr size_t kDigits = 8;
  if (!header.starts_with("070702") || header.size() < kOffset + kDigits) return std::nullopt;
  uint32_t sum = 0;
  std::from_chars(&header[kOffset], header.data() + kOffset + kDigits, sum, 16);
  return sum;
}

// Reads the one tar or cpio archive at the position of a stream, and leaves the stream at its end.
class OneArchive {
 public:
  OneArchive(BufferedStream& input, const std::string& name, std::string& last_path, Feed& feed)
      : input_(input),
        name_(name),
        last_path_(last_path),
        feed_(feed),
        start_(input.position()),
        tar_(IsTarHeader(input.Peek(kTarBlockBytes))) {}

  void Send() {
    (tar_ ? archive_read_support_format_tar : archive_read_support_format_cpio)(reader_.get());
    reader_.Open([this] { return input_.Take(); });
    for (;;) {
      const uint64_t from = position();
      input_.Hold(from);
      const ArchiveReader::Header header = reader_.NextHeader();
      input_.Release();
      const std::string_view bytes = input_.Between(from, position());
      if (header.entry == nullptr) return End(bytes);
      SendMember(header, bytes);
      reader_.SkipContents();
    }
  }

 private:
  uint64_t position() const { return start_ + reader_.consumed_bytes(); }

  void SendMember(const ArchiveReader::Header& header, std::string_view header_bytes) {
    const char* path = archive_entry_pathname(header.entry);
    last_path_ = path != nullptr ? path : "a member with no name";
    const Shortfall fault = [&](std::string_view /*path*/, std::string_view reason) {
      feed_.Fault(last_path_, std::string(reason));
    };
    Member member;
    try {
      member = tar_ ? pax_.Read(header_bytes, header.entry, fault) : MemberOf(header.entry);
    } catch (const Error& error) {
      return fault(last_path_, error.what());
    }
    if (header.complaint && !(header.usable && pax_.HasMended(*header.complaint))) {
      fault(last_path_, header.Explanation());
    }
    if (!header.usable) return;
    // libarchive takes a directory that a cpio archive lists twice for a hard link.
    if (!tar_ && S_ISDIR(member.type)) member.first_path.clear();
    if (const char* flags = archive_entry_fflags_text(header.entry);
        flags != nullptr && *flags != 0) {
      feed_.Warn(fmt::format("file flags are left out, since epsfs has none: {}", flags));
    }
    AdoptForeignXattrs(member);

    const std::optional<uint32_t> checksum = tar_ ? std::nullopt : CpioChecksumIn(header_bytes);
    const uint64_t size_bytes = member.size_bytes;
    uint32_t sum = 0;
    feed_.Begin(std::move(member));
    const std::optional<std::string> damage =
        reader_.ReadContents(size_bytes, [&](uint64_t offset, std::string_view bytes) {
          SendBytes(offset, bytes, feed_);
          if (!checksum) return;
          for (const char byte : bytes) sum += static_cast<uint8_t>(byte);
        });
    if (damage) return fault(last_path_, *damage);
    if (checksum && size_bytes > 0 && sum != *checksum) {
      return fault(last_path_, "its contents fail their checksum");
    }
    feed_.End();
  }

  // Linux has no place for a name such as macOS's com.apple.quarantine, except under "user.".
  void AdoptForeignXattrs(Member& member) {
    std::vector<Xattr> kept;
    for (const Xattr& xattr : member.xattrs) {
      const std::string space = xattr.name.substr(0, xattr.name.find('.') + 1);
      const std::string adopted = "user." + xattr.name;
      if (space == "user." || space == "trusted." || space == "security." || space == "system.") {
        kept.push_back(xattr);
      } else if (!S_ISREG(member.type) && !S_ISDIR(member.type)) {
        feed_.Warn(
            fmt::format("{} is left out where it is on a symlink or a special file, which "
                        "Linux does not allow",
                        xattr.name));
      } else if (std::ranges::count(member.xattrs, adopted, &Xattr::name) > 0) {
        feed_.Fault(last_path_,
                    fmt::format("{} is left out, since it has {} too", xattr.name, adopted));
      } else {
        feed_.Warn(fmt::format("the attribute {} is kept as {}", xattr.name, adopted));
        kept.push_back({adopted, xattr.value});
      }
    }
    member.xattrs = std::move(kept);
  }

  // A tar ends with two blocks of zeros. libarchive is content with one, or none.
  void End(std::string_view last_bytes) {
    const auto ends_with_blocks = [&](size_t count) {
      return last_bytes.ends_with(std::string(count * kTarBlockBytes, '\0'));
    };
    const bool has_one = ends_with_blocks(1);
    const bool has_two = ends_with_blocks(2);
    input_.Rewind(position());
    if (!tar_ || has_two) return;
    if (!has_one) {
      feed_.Warn(fmt::format("{} has no end marker, so it may have been cut after {}", name_,
                             last_path_.empty() ? "its first header" : last_path_));
    } else if (input_.SkipZeros(); IsTarHeader(input_.Peek(kTarBlockBytes))) {
      feed_.Fault(name_, fmt::format("a lone block of zeros follows {}, where a member may be lost",
                                     last_path_));
    }
  }

  BufferedStream& input_;
  const std::string& name_;
  std::string& last_path_;
  Feed& feed_;
  const uint64_t start_;
  const bool tar_;
  ArchiveReader reader_;
  PaxReader pax_;
};

class ArchiveUnpacker final : public Source {
 public:
  // What comes next in the file, after any padding.
  enum class Found : uint8_t { kArchive, kEnd, kOther };

  ArchiveUnpacker(std::shared_ptr<FileStream> file, std::string name)
      : name_(std::move(name)), file_(std::move(file)) {
    layers_.emplace_back(file_);
  }

  // Whether the file starts with a tar or cpio archive. Throws if the file is empty, has a format
  // in kForeignFormats, or is a zip archive that ZipSource cannot read.
  bool Recognise() {
    if (Explaining(name_, last_path_, [&] { return input().Peek().empty(); }))
      Fail(EINVAL, "{} is empty", name_);
    const Found found = Explaining(name_, last_path_, [&] { return FindNext(); });
    // A tar archive with no members is only its end marker.
    if (found == Found::kArchive || (found == Found::kEnd && saw_zero_block_)) return true;
    if (foreign_format_ != nullptr) {
      Fail(EINVAL, "{} is {}, which epsfs does not read; unpack it, or convert it to tar", name_,
           foreign_format_);
    }
    if (StartsLikeZip(input().Peek())) {
      if (layers_.size() > 1) Fail(EINVAL, "{} is a compressed zip archive; decompress it", name_);
      if (!file_->size_bytes()) {
        Fail(ESPIPE, "a zip archive cannot come through a pipe; give its path");
      }
    }
    return false;
  }

  uint64_t Measure(const std::function<void()>& /*tick*/) override {
    return file_->size_bytes().value_or(0);
  }

  void Send(Feed& feed) override {
    file_->Observe([&feed](uint64_t bytes) {
      feed.ThrowIfStopped();
      feed.Advance(bytes);
    });
    Explaining(name_, last_path_, [&] {
      Found found = FindNext();
      for (; found == Found::kArchive; found = FindNext()) {
        OneArchive(input(), name_, last_path_, feed).Send();
      }
      if (found == Found::kOther) ReportRest(feed);
    });
  }

 private:
  // The first layer is the file. Each later layer is what the layer before it decompresses to.
  struct Layer {
    explicit Layer(std::shared_ptr<Stream> source) : stream(std::move(source)), buffered(*stream) {}

    std::shared_ptr<Stream> stream;
    BufferedStream buffered;
  };

  BufferedStream& input() { return layers_.back().buffered; }

  Found FindNext() {
    for (;;) {
      const std::string_view start = input().Peek(kTarBlockBytes);
      if (IsTarHeader(start) || IsCpioHeader(start)) return Found::kArchive;
      if (start.empty() && layers_.size() == 1) return Found::kEnd;
      if (start.empty()) {
        layers_.pop_back();
      } else if (std::unique_ptr<Stream> decompressed = Decompressed(input())) {
        if (layers_.size() > kMaxCompressions) Fail(EINVAL, "it is compressed too many times over");
        layers_.emplace_back(std::move(decompressed));
      } else {
        // This comes before skipping the zeros, since an ISO image starts with some.
        foreign_format_ = ForeignFormatAt(input());
        const uint64_t zeros = foreign_format_ == nullptr ? input().SkipZeros() : 0;
        if (zeros == 0) return Found::kOther;
        saw_zero_block_ |= zeros >= kTarBlockBytes;
      }
    }
  }

  void ReportRest(Feed& feed) {
    const char* kind = StartsLikeZip(input().Peek()) ? "a zip archive" : foreign_format_;
    feed.Fault(name_,
               fmt::format("what follows the end of the archive, from byte {}{}, is not "
                           "read: it is {}",
                           input().position(), layers_.size() > 1 ? " after decompression" : "",
                           kind != nullptr ? kind : "neither padding nor tar or cpio"));
    // Reading to the end verifies the last checksum, and spares the writer of a pipe a SIGPIPE.
    for (; !layers_.empty(); layers_.pop_back()) {
      while (!input().Take().empty()) {
      }
    }
  }

  const std::string name_;
  const std::shared_ptr<FileStream> file_;
  std::deque<Layer> layers_;
  std::string last_path_;
  const char* foreign_format_ = nullptr;  // What FindNext found, if in kForeignFormats.
  bool saw_zero_block_ = false;
};

}  // namespace

std::unique_ptr<Source> ArchiveSource(FileDescriptor file, const std::string& name,
                                      const std::string& charset) {
  const auto stream = std::make_shared<FileStream>(std::move(file));
  auto unpacker = std::make_unique<ArchiveUnpacker>(stream, name);
  if (unpacker->Recognise()) {
    if (!charset.empty()) Fail(EINVAL, "--charset is for zip archives, and {} is none", name);
    return unpacker;
  }
  std::unique_ptr<Source> zip = stream->size_bytes() ? ZipSource(stream, name, charset) : nullptr;
  if (!zip) Fail(EINVAL, "{} is neither a directory nor a tar, cpio or zip archive", name);
  return zip;
}

}  // namespace epsfs::tools
