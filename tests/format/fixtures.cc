#include "tests/format/fixtures.h"

#include <algorithm>
#include <fstream>

#include "base/error.h"
#include "base/manual_executor.h"
#include "betree/node.h"
#include "journal/checkpoint/manifest.h"
#include "journal/log/log.h"
#include "journal/log/log_group.h"
#include "storage/checksum.h"
#include "zones/keys.h"

namespace epsfs {
namespace {

std::string FixturePath(std::string_view name) {
  return fmt::format("{}/{}", EPSFS_FIXTURE_DIR, name);
}

std::string Hex(const Uuid& uuid) {
  std::string text;
  for (const uint8_t byte : uuid) text += fmt::format("{:02x}", byte);
  return text;
}

std::string TimeText(Timestamp time) {
  return fmt::format("{}+{}", time.seconds, time.nanoseconds);
}

// Each stretch between holes, with its checksum.
std::string ListData(Volume& volume, InodeNumber file) {
  std::string text;
  for (uint64_t end = 0; const auto begin = volume.Seek(file, end, SeekTarget::kData);) {
    end = volume.Seek(file, *begin, SeekTarget::kHole).value();
    std::string bytes(end - *begin, '\0');
    bytes.resize(volume.Read(file, *begin, bytes));
    text += fmt::format(" data={}-{}:{:016x}", *begin, end, Checksum(bytes));
  }
  return text;
}

void ListFrom(Volume& volume, InodeNumber inode, const std::string& path, std::string& text) {
  const Attributes file = volume.GetAttributes(inode);
  text += fmt::format(
      "{} inode={} mode={:o} links={} owner={}:{} size={} blocks={}+{} times={},{},{},{}",
      path.empty() ? "/" : Escape(path), Raw(inode), file.mode, file.links, file.uid, file.gid,
      file.size_bytes, file.blocks, file.reserved_blocks, TimeText(file.accessed),
      TimeText(file.modified), TimeText(file.changed), TimeText(file.born));
  if (file.device != 0) text += fmt::format(" device={:x}", file.device);
  if (file.is_symlink()) text += " target=" + Escape(volume.ReadSymlink(inode));
  if (file.is_regular()) text += ListData(volume, inode);
  const std::string names = volume.ListXattrs(inode);
  for (size_t at = 0; at < names.size(); at = names.find('\0', at) + 1) {
    text += fmt::format(" {}={}", &names[at], Escape(volume.GetXattr(inode, &names[at]).value()));
  }
  text += '\n';
  if (!file.is_directory()) return;

  std::vector<std::pair<std::string, InodeNumber>> children;
  volume.ReadDirectory(inode, 0, Listing::kNames, [&](const DirectoryEntry& entry) {
    if (entry.name != "." && entry.name != "..")
      children.emplace_back(entry.name, entry.attributes.number);
    return true;
  });
  for (const auto& [name, child] : children) ListFrom(volume, child, path + '/' + name, text);
}

class PartFinder {
 public:
  explicit PartFinder(Device& device)
      : device_(device, executor_.environment(), true),
        superblock_(ReadSuperblock(device_)),
        reader_(device_, executor_.environment(), superblock_.geometry) {}

  std::set<std::string> Run() {
    const Manifest manifest = Manifest::Read(superblock_.manifest, superblock_.geometry, reader_);
    for (const Index index : kIndexes) VisitNode(index, manifest.crowns[index], "crown");
    Note(superblock_.clean, "clean");
    const SpaceDirectory& directory = manifest.space_map.directory();
    Note(directory.entries().size() > 1, "space map of several pages");
    Note(directory.layout().paged(), "paged directory");
    Note(directory.pages().size() > directory.entries().size() + 1, "several directory pages");
    Note(!manifest.catalog->entries.empty(), "snapshot");
    Note(manifest.catalog->restore_point() != nullptr, "restore point");
    VisitLog();
    return parts_;
  }

 private:
  void Note(bool used, std::string part) {
    if (used) parts_.insert(std::move(part));
  }

  std::string Read(const Pointer& pointer) {
    constexpr std::array kCodecs{"no codec", "LZ4", "zstd"};
    Note(true, kCodecs.at(static_cast<size_t>(pointer.codec)));
    Note(!pointer.mirror.empty(), "mirror");
    return reader_.Read(pointer);
  }

  void VisitMessage(Index index, const Message& message, std::string_view place) {
    constexpr std::array kKinds{"insert", "delete", "patch", "sparse insert"};
    constexpr std::array kKeys{"census", "settings", "damage", "home",  "orphan", "backlink",
                               "hole",   "reserved", "xattr",  "entry", "block"};
    Note(true, fmt::format("{} in {}", kKinds.at(static_cast<size_t>(message.kind)), place));
    Note(message.kind != MessageKind::kDelete,
         fmt::format("{} key", kKeys.at(static_cast<size_t>(ParseKey(index, message.key).kind))));
  }

  void VisitRun(Index index, const epsfs::Run& run, std::string_view place) {
    Note(!run.casts.empty(), fmt::format("rangecast in {}", place));
    for (const SegmentRef& ref : run.segments) {
      Note(!ref.bloom_filter.empty(), "Bloom filter");
      const std::shared_ptr<const Segment> segment = Segment::Decode(Read(ref.pointer));
      for (const Message& message : segment->messages) VisitMessage(index, message, place);
    }
  }

  void VisitNode(Index index, const Pointer& pointer, std::string_view place) {
    const std::shared_ptr<const Node> node = Node::Decode(Read(pointer));
    VisitRun(index, node->leaf, "leaf");
    for (const Child& child : node->children) {
      Note(child.buffer.size() > 1, "buffer of several runs");
      for (const epsfs::Run& run : child.buffer) VisitRun(index, run, place);
      VisitNode(index, child.pointer, "interior");
    }
  }

  void VisitLog() {
    constexpr std::array kRecords{"message", "rangecast", "move", "binding"};
    const uint64_t ring_bytes = superblock_.geometry.log_bytes;
    Log log(device_, superblock_);
    for (auto frame = log.Read(superblock_.log_start); frame; frame = log.Read(frame->next)) {
      Note(frame->position.offset / ring_bytes != (frame->next.offset - 1) / ring_bytes,
           "frame that wraps");
      Note(frame->next.offset - frame->position.offset < frame->group.size(), "compressed frame");
      LogGroup::Decode(frame->group, [&](Index index, const LogGroup::Action& action) {
        Note(true, fmt::format("{} in {} log", kRecords.at(action.index()), NameOf(index)));
        if (const Cell* cell = std::get_if<Cell>(&action))
          VisitMessage(index, cell->message(), "log");
      });
    }
  }

  ManualExecutor executor_;
  FailStopDevice device_;
  const Superblock superblock_;
  SegmentReader reader_;
  std::set<std::string> parts_;
};

}  // namespace

std::string LoadFixture(std::string_view name) {
  std::ifstream file(FixturePath(name), std::ios::binary | std::ios::ate);
  if (!file) FailErrno("cannot open {}", FixturePath(name));
  std::string bytes(file.tellg(), '\0');
  if (!file.seekg(0).read(bytes.data(), std::ssize(bytes)))
    FailErrno("cannot read {}", FixturePath(name));
  return bytes;
}

void SaveFixture(std::string_view name, std::string_view bytes) {
  std::ofstream file(FixturePath(name), std::ios::binary);
  if (!(file << bytes).flush()) FailErrno("cannot write {}", FixturePath(name));
}

std::unique_ptr<RamDevice> LoadImage(std::string_view name) {
  const IoBuffer image(kFixtureBytes);
  Decompress(Codec::kZstd, LoadFixture(name), image.span());
  auto device = std::make_unique<RamDevice>(kFixtureBytes);
  const std::string zeros(kBlockBytes, '\0');
  for (uint64_t at = 0; at < kFixtureBytes; at += kBlockBytes) {
    if (image.view().substr(at, kBlockBytes) != zeros)
      device->Write(at, image.span().subspan(at, kBlockBytes));
  }
  return device;
}

void SaveImage(std::string_view name, Device& device) {
  const IoBuffer image(kFixtureBytes);
  device.Read(0, image.span());
  std::string compressed;
  if (!Compress(Codec::kZstd, image.view(), compressed)) Fail(E2BIG, "{} does not shrink", name);
  SaveFixture(name, compressed);
}

ByteSource SourceOfBytes(std::string_view bytes) {
  return [bytes](std::span<char> buffer) mutable {
    const size_t size = bytes.copy(buffer.data(), buffer.size());
    bytes.remove_prefix(size);
    return size;
  };
}

std::string ListFiles(Volume& volume) {
  std::string text;
  ListFrom(volume, kRootInode, "", text);
  return text;
}

std::string ListVolume(Volume& volume) {
  const Store& store = volume.store();
  std::string text =
      fmt::format("volume label={} uuid={} zone={} inodes={}\n", Escape(store.label()),
                  Hex(store.uuid()), volume.zone_bytes(), volume.space().used_inodes);
  for (const Snapshot& snapshot : volume.snapshots().List()) {
    text += fmt::format("snapshot {} id={} uuid={} taken={}\n", snapshot.name,
                        static_cast<uint32_t>(snapshot.id), Hex(snapshot.uuid),
                        TimeText(snapshot.taken));
  }
  for (Cursor cursor = store.reader().Scan(Index::kMetadata, AllOrphans()); cursor.Next();) {
    text += fmt::format("orphan inode={}\n", Raw(ParseKey(Index::kMetadata, cursor.key()).owner));
  }
  return text + ListFiles(volume);
}

std::set<std::string> PartsUsedBy(Device& device) { return PartFinder(device).Run(); }

}  // namespace epsfs
