// Copying a tree of files. A source reads on a thread of its own, while a sink writes on the
// caller's.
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
  std::string path;  // From the top, which is ".". An archive's is as it was found, and untrusted.
  uint32_t type = 0;
  StatusChanges status;
  uint64_t size_bytes = 0;
  uint64_t device = 0;
  std::string target;         // Of a symlink.
  std::string first_path;     // Of a hard link: the earlier member that is the same file.
  std::vector<Xattr> xattrs;  // With the ACLs, in Linux's encoding.

  // An archive gives none of these.
  uint64_t inode = 0;
  uint32_t links = 1;
  std::vector<ByteRange> data;  // What is no hole.
};

// Takes a file that was left out, or that arrived without some attribute, and the reason.
using Shortfall = std::function<void(std::string_view path, std::string_view reason)>;

// Takes a sentence about a change or a doubt that does not make the copy a failure. The same
// sentence may come many times.
using Warning = std::function<void(const std::string& sentence)>;

// Where a source puts what it reads. Once the transfer has stopped, its calls throw something that
// the source must let pass.
class Feed {
 public:
  virtual ~Feed() = default;

  virtual void Begin(Member member) = 0;
  // Memory for up to that many bytes of contents, of which Fill then says how many are there.
  virtual std::span<char> Room(uint64_t wanted_bytes) = 0;
  virtual void Fill(uint64_t offset, size_t size_bytes) = 0;
  virtual void End() = 0;
  // Tells of a shortfall. If a member has begun, it comes in place of End, and withdraws that.
  virtual void Fault(std::string path, std::string reason) = 0;
  // Tells of something that is no shortfall: see Warning.
  virtual void Warn(std::string sentence) = 0;
  // Counts towards Source::Measure.
  virtual void Advance(uint64_t bytes) = 0;
  virtual void RequireWanted() const = 0;
  // If not, each name of a file must come with the contents.
  virtual bool takes_hard_links() const = 0;
};

class Source {
 public:
  virtual ~Source() = default;

  // How far Send will advance, or 0 if that is not known. It may have to walk the whole tree, and
  // calls `tick` meanwhile.
  virtual uint64_t Measure(const std::function<void()>& tick) = 0;
  // What it throws ends the transfer, after the members before.
  virtual void Send(Feed& feed) = 0;
};

// A failure that IsFatal ends the transfer. Any other costs only its member.
class Sink {
 public:
  virtual ~Sink() = default;

  // The member stays valid until End or Abandon.
  virtual void Begin(const Member& member) = 0;
  // In ascending order. What is left out is a hole.
  virtual void Write(uint64_t offset, std::string_view bytes) = 0;
  virtual void End() = 0;
  // Removes what there is of a member that cannot be completed, also after Begin has thrown.
  virtual void Abandon() = 0;
  virtual void Finish() = 0;
  virtual bool takes_hard_links() const { return true; }
};

// Whether the next member would fare no better, as on a full disk.
bool IsFatal(const std::exception& failure);

struct Totals {
  uint64_t files = 0;
  uint64_t bytes = 0;
};

// `progress` hears how far the source has advanced, several times a second, and may throw to stop
// the transfer. However it ends, the sink is left with whole members only.
Totals Transfer(Source& source, Sink& sink, const Shortfall& shortfall, const Warning& warning,
                const std::function<void(uint64_t bytes)>& progress);

}  // namespace epsfs::tools
