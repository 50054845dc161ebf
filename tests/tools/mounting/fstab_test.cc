// The fstab lines of the manual, through the system's own fsck(8) and mount(8).
#include <fmt/format.h>

#include <sstream>
#include <string>
#include <vector>

#include "tests/support/mount_fixture.h"
#include "tools/commands/command_table.h"

namespace epsfs {
namespace {

// Sets up the line in $line: a volume where an ext4 was, the links that the udev rule would make,
// and the file fstab. The line's paths move into the test's folder, and all else stays as it is.
constexpr std::string_view kSetUpLine = R"sh(
  umask 077
  read -r source directory type options _ pass <<< "$line"
  directory=$PWD/root$directory name=${source##*[=/]} image=$PWD/disk.img
  case $source in
    LABEL=* | */by-label/*) naming="-L $name" ;;
    UUID=* | */by-uuid/*) naming="-U $name" ;;
    *) naming= image=$PWD/root$source source=$PWD/root$source ;;
  esac
  mkdir -p "$directory" "${image%/*}"; rm -f "$image"
  mkfs.ext4 -q "$image" 64M > log; mkfs.epsfs -qfK $naming "$image"
  [[ ! $options =~ snapshot=([^,]*) ]] || epsfs snapshot create "$image" "${BASH_REMATCH[1]}"
  device=$image
  if [[ $naming ]]; then
    device=$(losetup --find --show "$image"); trap 'losetup --detach $device' EXIT
    eval "$(epsfs probe $device)"
    ln -sf $device /dev/disk/by-uuid/$ID_FS_UUID_ENC
    ln -sf $device /dev/disk/by-label/${ID_FS_LABEL_ENC:-none}
  fi
  echo "$source $directory $type $options 0 $pass" > fstab
  export FSTAB_FILE=$PWD/fstab PATH=${PATH#*:}
)sh";

class Fstab : public MountableVolume {
 protected:
  void SetUp() override {
    MountableVolume::SetUp();
    if (IsSkipped()) return;
    SKIP_UNLESS_ROOT();
    // In this test's mount namespace, /sbin gains the helpers, and /dev and /run are replaced.
    const Outcome outcome = Try(R"sh(
      mkdir helpers dev; losetup --find
      for name in epsfs {mount,fsck,fsck.fuse}.epsfs; do ln -s "$(command -v epsfs)" helpers/$name; done
      mount -t overlay -o "lowerdir=$PWD/helpers:/sbin" overlay /sbin)sh");
    if (outcome.status != 0) GTEST_SKIP() << "this test needs overlayfs and loop devices";
    Shell(R"sh(
      mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs dev; mkdir -p dev/disk/by-{label,uuid}
      cp -a /dev/{null,zero,urandom,fuse,fd,loop-control} dev
      # Other tests take loop devices meanwhile, so this one may get a number that is new.
      step=$(($(cat /sys/module/loop/parameters/max_part) + 1))
      for number in $(seq 0 255); do mknod -m 600 dev/loop$number b 7 $((number * step)); done
      mount --move dev /dev)sh");
    replaced_ = true;
  }

  void TearDown() override {
    if (replaced_) Shell("umount --lazy /dev /run /sbin");
    MountableVolume::TearDown();
  }

  std::vector<std::string> LinesOfTheManual() const {
    std::string manual = "cat '" EPSFS_SOURCE_DIR "'/{README.md,docs/*.md}; epsfs --help";
    for (const tools::Command& command : tools::Commands()) {
      manual += fmt::format("; epsfs {} --help", command.name);
    }
    std::istringstream found(Shell("{ " + manual + R"(; } |
      awk 'NF == 6 && $3 ~ /epsfs$/ && $5 $6 ~ /^[0-9]+$/ { $1 = $1; print }' | sort -u)"));
    std::vector<std::string> lines;
    for (std::string line; std::getline(found, line);) lines.push_back(line);
    return lines;
  }

  std::string WithLine(const std::string& line, std::string_view script) const {
    return Shell(fmt::format("line='{}'{}{}", line, kSetUpLine, script));
  }

 private:
  bool replaced_ = false;
};

TEST_F(Fstab, EveryLineOfTheManualIsCheckedByFsckEpsfsHoweverFsckIsCalled) {
  const std::vector<std::string> lines = LinesOfTheManual();
  ASSERT_GE(lines.size(), 3U);
  for (const std::string& line : lines) {
    // With -V, fsck prints each program that it runs. The first call is systemd's.
    EXPECT_EQ(WithLine(line, R"sh(
      check() { fsck -V "$@" > log; grep -c ': clean' log; sed -n 's/^\[.*\] \([^ ]*\) .*/\1/p' log; }
      { check -a -T -l -M "$device"; check -a -f "$source"; check -y "$directory"
        ((pass == 0)) || check -A -a; } | sort -u)sh"),
              "1\nfsck.epsfs")
        << line;
  }
}

TEST_F(Fstab, EveryLineOfTheManualMountsOnce) {
  for (const std::string& line : LinesOfTheManual()) {
    EXPECT_EQ(WithLine(line, R"sh(
      mount --fstab fstab "$directory"; mount --all --fstab fstab
      findmnt --noheadings --output FSTYPE "$directory" | cut -d . -f 2
      ls "$directory"; epsfs umount "$directory")sh"),
              "epsfs")
        << line;
  }
}

TEST_F(Fstab, TheTypeFuseEpsfsIsCheckedToo) {
  EXPECT_EQ(WithLine("/v.img /data fuse.epsfs defaults 0 2", "fsck -A -a | grep -c ': clean'"),
            "1");
}

// The manual of 0.1 had this line, with which fsck(8) may take the device for ext2.
TEST_F(Fstab, ALineWithLabelDoesTheVolumeNoHarm) {
  WithLine("LABEL=backup /srv epsfs nofail 0 2", R"sh(
    before=$(cksum < $device); fsck -T -y $device > log 2>&1 || true
    [[ $(cksum < $device) == "$before" ]]; fsck -A -a | grep -c ': clean')sh");
}

}  // namespace
}  // namespace epsfs
