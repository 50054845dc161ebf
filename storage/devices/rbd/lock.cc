// Ceph knows a holder only by its address, so the holder describes itself in the image's metadata:
//
//   epsfs.holder   address, "open", "closing" or "closed", process id, where that id counts,
//                  image id, host name
//
// The note outlasts the lock, and so tells the next writer whether the last one may yet come back.
// A copy or a clone of the image inherits the note, but has another id.
#include "storage/devices/rbd/lock.h"

#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <fstream>
#include <sstream>
#include <thread>

#include "base/error.h"

namespace epsfs::rbd {
namespace {

constexpr const char* kNoteKey = "epsfs.holder";
// Ten years. Ceph's default is an hour, and a machine can be suspended for longer.
constexpr uint32_t kFenceSeconds = 10 * 365 * 24 * 3600;

// A holder gets time to announce its closing: umount(2) and kill(2) return before it has reacted.
constexpr auto kTimeToAnnounce = std::chrono::seconds(3);
constexpr auto kTimeToClose = std::chrono::minutes(2);
constexpr auto kRetryInterval = std::chrono::milliseconds(50);

// Names this boot of this machine and this namespace of process ids. Empty if it cannot be told.
std::string ProcessIdSpace() {
  std::string boot;
  struct stat space{};
  if (!(std::ifstream("/proc/sys/kernel/random/boot_id") >> boot) ||
      stat("/proc/self/ns/pid", &space) != 0) {
    return "";
  }
  return fmt::format("{}/{}", boot, space.st_ino);
}

struct Holder {
  bool IsDead() const {
    return pid > 0 && space == ProcessIdSpace() && kill(pid, 0) != 0 && errno == ESRCH;
  }
  std::string Describe() const {
    return pid > 0 ? fmt::format("process {} on {} ({})", pid, host, address)
                   : "the client at " + address;
  }

  std::string address;
  std::string state;
  pid_t pid = 0;
  std::string space;
  std::string host;
};

// Sets `address` to that of the lock's owner. Returns 0, or a negative errno.
int FindOwner(const Image& image, std::string& address) {
  rbd_lock_mode_t mode{};
  char* owner = nullptr;
  size_t count = 1;
  const int result = Ceph().rbd_lock_get_owners(image.handle(), &mode, &owner, &count);
  if (result < 0) return result;
  address = owner;
  Ceph().rbd_lock_get_owners_cleanup(&owner, count);
  return 0;
}

// Like FindOwner, for a read-only client, to which librbd shows the lock only in this list.
int FindListedOwner(Image& image, std::string& address) {
  image.Reopen(Mode::kRead);
  int exclusive = 0;
  std::array<std::array<char, 4096>, 4> texts{};
  std::array<size_t, 4> sizes{};
  sizes.fill(texts[0].size());
  auto& [tag, clients, cookies, addresses] = texts;
  const ssize_t count =
      Ceph().rbd_list_lockers(image.handle(), &exclusive, tag.data(), &sizes[0], clients.data(),
                              &sizes[1], cookies.data(), &sizes[2], addresses.data(), &sizes[3]);
  address = addresses.data();
  return count == 0 ? -ENOENT : static_cast<int>(count);
}

std::string IdOf(const Image& image) {
  std::array<char, 256> id{};
  image.Check("identify", Ceph().rbd_get_id(image.handle(), id.data(), id.size()));
  return id.data();
}

// The last epsfs to have had this image's lock. Its address is empty if there was none.
Holder ReadNote(const Image& image) {
  std::array<char, 512> note{};
  size_t size = note.size() - 1;
  const int result = Ceph().rbd_metadata_get(image.handle(), kNoteKey, note.data(), &size);
  if (result != -ENOENT) image.Check("find who last held", result);
  Holder holder;
  std::string id;
  std::istringstream(note.data()) >> holder.address >> holder.state >> holder.pid >> holder.space >>
      id >> holder.host;
  return id == IdOf(image) ? holder : Holder{};
}

std::optional<Holder> FindHolder(Image& image, Mode mode) {
  std::string address;
  const int result =
      mode == Mode::kRead ? FindListedOwner(image, address) : FindOwner(image, address);
  if (result == -ENOENT) return std::nullopt;
  if (result == -EINVAL) {
    Fail(EINVAL, "{} cannot be locked; run 'rbd feature enable {} exclusive-lock'", image.name(),
         image.name().substr(kPrefix.size()));
  }
  if (result == -EBUSY) Fail(EBUSY, "{} is in use: 'rbd lock ls' shows by whom", image.name());
  image.Check("find who holds", result);
  const Holder holder = ReadNote(image);
  return holder.address == address ? holder : Holder{.address = address};
}

void WriteNote(const Image& image, std::string_view state) {
  std::string address;
  int is_owner = 0;
  image.Check("lock", FindOwner(image, address));
  // The lock may have been lost, and the note would then carry another client's address.
  Ceph().rbd_is_exclusive_lock_owner(image.handle(), &is_owner);
  if (is_owner == 0) image.Check("lock", -EBUSY);
  utsname system{};
  uname(&system);
  const std::string space = ProcessIdSpace();
  const std::string note =
      fmt::format("{} {} {} {} {} {}", address, state, getpid(), space.empty() ? "-" : space,
                  IdOf(image), &system.nodename[0]);
  image.Check("lock", Ceph().rbd_metadata_set(image.handle(), kNoteKey, note.c_str()));
}

void TryToWriteNote(const Image& image, std::string_view state) {
  try {
    WriteNote(image, state);
  } catch (const Error&) {
    // The next writer then waits less, or fences a client that is gone.
  }
}

// Fences the client. Our later requests name a cluster map that has the client on its blocklist,
// and an OSD serves them only once it has that map. So the client cannot change what we have read.
void Blocklist(const Image& image, std::string address) {
  image.Check("fence the holder of",
              Ceph().rados_blocklist_add(image.cluster(), address.data(), kFenceSeconds));
  image.Check("fence the holder of", Ceph().rados_wait_for_latest_osdmap(image.cluster()));
}

// Breaking the lock also blocklists the holder, unless Ceph's settings turn that off, but only for
// an hour. So the holder is blocklisted both before and after.
void Fence(const Image& image, const std::string& address) {
  Blocklist(image, address);
  const int result =
      Ceph().rbd_lock_break(image.handle(), RBD_LOCK_MODE_EXCLUSIVE, address.c_str());
  const bool changed_hands = result == -ENOENT || result == -EBUSY || result == -EAGAIN;
  if (!changed_hands) image.Check("break the lock of", result);
  Blocklist(image, address);
}

// Returns the holder that is in the way, or nothing on success.
std::optional<Holder> TryToEnter(Image& image, Mode mode) {
  std::optional<Holder> holder = FindHolder(image, mode);
  if (holder) {
    if (mode != Mode::kTakeOver && !holder->IsDead()) return holder;
    if (mode != Mode::kRead) Fence(image, holder->address);
  }
  if (mode == Mode::kRead) return std::nullopt;
  const int result = Ceph().rbd_lock_acquire(image.handle(), RBD_LOCK_MODE_EXCLUSIVE);
  if (result == -EROFS || result == -EBUSY) {  // Another client took the lock first.
    return FindHolder(image, mode).value_or(Holder{.address = "an unknown address"});
  }
  image.Check("lock", result);
  // The last writer may live on although its lock was broken, and librbd would lock again unasked.
  const Holder last = ReadNote(image);
  const bool fenced = holder && holder->address == last.address;
  if (!last.address.empty() && last.state != "closed" && !fenced) Blocklist(image, last.address);
  WriteNote(image, "open");
  return std::nullopt;
}

}  // namespace

void Enter(Image& image, Mode mode) {
  const auto start = std::chrono::steady_clock::now();
  const auto holder = std::make_shared<std::optional<Holder>>();
  while (true) {
    image.InTime([&image, mode, holder] { *holder = TryToEnter(image, mode); });
    if (!*holder) return;
    const bool closing = (*holder)->state == "closing" || (*holder)->state == "closed";
    if (std::chrono::steady_clock::now() - start > (closing ? kTimeToClose : kTimeToAnnounce)) {
      Fail(EBUSY, "{} is in use by {}; if that has failed, mount with -o takeover", image.name(),
           (*holder)->Describe());
    }
    std::this_thread::sleep_for(kRetryInterval);
  }
}

void MarkClosing(const Image& image) { TryToWriteNote(image, "closing"); }

void MarkClosed(const Image& image) { TryToWriteNote(image, "closed"); }

}  // namespace epsfs::rbd
