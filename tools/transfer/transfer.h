// Copies a tree of files from a Source to a Sink; ends.h makes both. Each file travels as a Member,
// followed by its contents. The source reads on a thread of its own and puts members into a Feed,
// while the sink writes on the caller's thread. So neither needs to be thread-safe.
#pragma once

#include <epsfs/status.h>
#include <sys/stat.h>

#include <exception>
#include <functional>
#include <span>
#include <string>
#include <vector>

namespace epsfs::tools {

struct Xattr {
  std::string name;
  std::string value;
};

struct ByteRange {
  uint64_t offset = 0;
  uint64_t length_bytes = 0;
};

struct Member {
  std::string path;  // The top is ".". A path from an archive is unchecked and untrusted.
  uint32_t type = 0;
  StatusChanges status;
  uint64_t size_bytes = 0;
  uint64_t device = 0;
  std::string target;         // Of a symlink.
  std::string first_path;     // Of a hard link: the earlier member that is the same file.
  std::vector<Xattr> xattrs;  // With the ACLs, in Linux's encoding.

  // A member that comes from an archive has none of these.
  uint64_t inode = 0;
  uint32_t links = 1;
  std::vector<ByteRange> data;  // The ranges of the file that are not holes.
};

// Reports a file that was left out, or that arrived without some attribute. The copy goes on.
using Shortfall = std::function<void(std::string_view path, std::string_view reason)>;

// Reports a change or a doubt that does not make the copy a failure. Sentences may repeat.
using Warning = std::function<void(const std::string& sentence)>;

// For each member, a source calls Begin, then Room and Fill for each piece of contents, then End.
class Feed {
 public:
  virtual ~Feed() = default;

  virtual void Begin(Member member) = 0;
  // Room lends memory for up to `wanted_bytes`. Fill says how much was used, and for which offset.
  virtual std::span<char> Room(uint64_t wanted_bytes) = 0;
  virtual void Fill(uint64_t offset, size_t size_bytes) = 0;
  virtual void End() = 0;
  // Reports a Shortfall. After Begin, this takes the place of End, and withdraws the member.
  virtual void Fault(std::string path, std::string reason) = 0;
  virtual void Warn(std::string sentence) = 0;
  // Reports progress, towards the total that Source::Measure gave.
  virtual void Advance(uint64_t bytes) = 0;
  // Any call may throw once the transfer has stopped. The source must let that exception pass.
  virtual void ThrowIfStopped() const = 0;
  // If the sink takes no hard links, each name of a file must come with the contents.
  virtual bool takes_hard_links() const = 0;
};

class Source {
 public:
  virtual ~Source() = default;

  // Returns the total that Send will pass to Feed::Advance, or 0 if that is not known. Calls `tick`
  // often, since measuring may walk the whole tree.
  virtual uint64_t Measure(const std::function<void()>& tick) = 0;
  // An exception ends the transfer, once the earlier members have reached the sink.
  virtual void Send(Feed& feed) = 0;
};

// An exception from a sink ends the transfer if IsFatal says so. Otherwise only one member is lost.
class Sink {
 public:
  virtual ~Sink() = default;

  // The member stays valid until End or Abandon.
  virtual void Begin(const Member& member) = 0;
  // Offsets ascend. A range that is skipped is a hole.
  virtual void Write(uint64_t offset, std::string_view bytes) = 0;
  virtual void End() = 0;
  // Removes what there is of a member that cannot be completed, also after Begin has thrown.
  virtual void Abandon() = 0;
  virtual void Finish() = 0;
  virtual bool takes_hard_links() const { return true; }
};

// Whether the next member would fail in the same way, as on a full disk.
bool IsFatal(const std::exception& failure);

struct Totals {
  uint64_t files = 0;
  uint64_t bytes = 0;
};

// `progress` is told several times a second how far the source has advanced, and may throw to stop
// the transfer. However the transfer ends, the sink is left with whole members only.
Totals Transfer(Source& source, Sink& sink, const Shortfall& shortfall, const Warning& warning,
                const std::function<void(uint64_t bytes)>& progress);

}  // namespace epsfs::tools
