// info, stats, ls, cat, label, resize, trim and probe, mounted and not.
#include <fmt/format.h>

#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

class UnmountedTools : public Workspace {
 protected:
  void SetUp() override {
    Workspace::SetUp();
    Shell(
        R"(mkdir -p s/d; yes | head -c 1M > s/d/f || true; ln -s /d/f s/link; : > s/$'bad\xff\e[31m'
      chmod 4750 s/d/f; touch -d '2001-02-03 04:05 UTC' s/d/f
      mkfs.epsfs -q --size 64M -L 'my disk' --from s v.img)");
  }

  // What the command shows on a terminal.
  std::string OnTerminal(const std::string& command) const {
    return Shell("script -qec \"" + command + "\" /dev/null | tr -d '\\r'");
  }
};

TEST_F(UnmountedTools, ReadWithoutWriting) {
  const std::string before = Shell("cksum v.img");
  EXPECT_EQ(Shell("epsfs info --json v.img | jq -c '[.label, .size_bytes, .inodes, .compression, "
                  ".compression_ratio > 10, .zone_bytes, .trees.data.raw_bytes > 1e6]'"),
            R"(["my disk",67108864,5,"lz4",true,524288,true])");
  Shell("epsfs info v.img | grep -x 'Label  *my disk'; epsfs cat v.img link | cmp - s/d/f");
  EXPECT_EQ(Shell("TZ=UTC epsfs ls -l v.img /d | tr -s ' '"),
            fmt::format("-rwsr-x--- 1 {} {} 1048576 2001-02-03 04:05 f", geteuid(), getegid()));
  EXPECT_EQ(Shell("fsck.epsfs --json v.img"),
            R"({"status":"clean","healed":[],"problems":[],"damaged_files":[]})");
  EXPECT_EQ(Shell("cksum v.img"), before);
}

TEST_F(UnmountedTools, EscapeNamesOnATerminalAndKeepThemExactElsewhere) {
  EXPECT_EQ(OnTerminal("epsfs ls -R v.img"), "bad\\xff\\x1b[31m\nd\nd/f\nlink");
  EXPECT_EQ(Shell("epsfs ls v.img"), "bad\xff\x1b[31m\nd\nlink");
  EXPECT_EQ(Shell("epsfs ls --json v.img | jq -r '.files[].path_base64 // empty' | base64 -d"),
            "bad\xff\x1b[31m");
}

TEST_F(UnmountedTools, ShowProgressOnATerminalOnly) {
  Shell(R"(tar cf a.tar s
    feed() { head -c 4096 a.tar; until grep -q "importing: 4 KiB, .*/s" shown; do sleep 0.05; done
             tail -c +4097 a.tar; }
    export -f feed; SHELL=$BASH script -qefc 'feed | epsfs import v.img -' shown)");
  EXPECT_EQ(Shell("{ head -c 4096 a.tar; sleep 0.5; tail -c +4097 a.tar; } | epsfs import v.img - "
                  "> /dev/null"),
            "");
}

TEST_F(UnmountedTools, NameMistakes) {
  ExpectRefusal("epsfs cat v.img /d", 1, "/d: it is a directory");
  ExpectRefusal("epsfs cat v.img d/f > /dev/full", 1, "No space left on device");
  ExpectRefusal("epsfs ls v.img nope", 1, "nope: the volume has no such file");
  ExpectRefusal("epsfs stats v.img", 1, "v.img is not mounted");
  ExpectRefusal("epsfs info s", 1, "s is not an epsfs mount point");
  ExpectRefusal("epsfs resize v.img 32M", 1, "has 64 MiB and cannot shrink");
  ExpectRefusal("epsfs resize v.img 20", 1, "a size without a unit is in bytes");
  ExpectRefusal("epsfs resize v.img +1K", 1, "grows by at least 1 MiB");
  ExpectRefusal("epsfs import s v.img", 2, "the volume, an image or a device, comes first");
  ExpectRefusal("epsfs import v.img s --to=", 2, "--to needs a path");
  ExpectRefusal("epsfs export v.img a.7z", 2, "cannot write '.7z' files");
  ExpectRefusal("epsfs grow v.img 1G", 2, "did you mean 'resize'?");
  ExpectRefusal("epsfs --json info v.img", 2, "the command comes before '--json'");
  ExpectRefusal("epsfs resize v.img 1GB", 2, "ambiguous");
  ExpectRefusal("epsfs label v.img $(printf %0256d)", 2, "at most 255 bytes");
}

TEST_F(UnmountedTools, RelabelAndGrow) {
  EXPECT_EQ(Shell("epsfs label v.img; epsfs label v.img a/b; epsfs probe v.img | grep LABEL_ENC"),
            "my disk\nID_FS_LABEL_ENC=a\\x2fb");
  EXPECT_EQ(Shell("epsfs label --json v.img ''"), R"({"label":""})");
  EXPECT_EQ(Shell("epsfs resize v.img +1G; truncate -s 2G v.img; epsfs resize v.img max"),
            "v.img: grew from 64 MiB to 1.1 GiB\nv.img: grew from 1.1 GiB to 2 GiB");
  Shell("fsck.epsfs v.img; epsfs cat v.img d/f | cmp - s/d/f");
}

class MountedTools : public MountedVolume {
 protected:
  int ImageMebibytes() const { return std::stoi(Shell("du -m v.img")); }
};

TEST_F(MountedTools, DescribeRelabelAndGrowALiveVolume) {
  EXPECT_EQ(Shell(R"(mkdir mnt/d; head -c 5000 /dev/zero > mnt/d/f; sync mnt/d/f
    epsfs stats --json mnt/d | jq -c '[.creates, .written_bytes, .device_flushes > 0]')"),
            "[2,5000,true]");
  Shell("epsfs label mnt live; epsfs resize v.img 2G; epsfs probe v.img | grep LABEL=live");
  EXPECT_EQ(Shell("epsfs info --json mnt | jq -r '.label, .mount_point'"), "live\n" + Path("mnt"));
  EXPECT_GT(std::stoi(Shell("df -m --output=avail mnt | tail -n 1")), 1800);
  ExpectRefusal("epsfs ls v.img", 1, "use ordinary commands there, or unmount it first");
  Crash();
  EXPECT_EQ(Shell("epsfs info --json v.img | jq -c '[.label, .size_bytes]'"),
            R"(["live",2147483648])");
}

TEST_F(MountedTools, WatchPrintsRatesUntilTheVolumeIsUnmounted) {
  Shell(R"(epsfs stats -i 0.5 mnt > rates &
    until grep -q ops/s rates; do sleep 0.01; done
    until epsfs umount mnt; do :; done; wait $!)");
  EXPECT_EQ(Shell("sed -n 2p rates | wc -w"), "8");
}

TEST_F(MountedTools, TrimAndDiscardShrinkTheImage) {
  const int empty = ImageMebibytes();
  const char* fill = "head -c 100M /dev/urandom > mnt/f; sync mnt/f";
  Shell(fill);
  EXPECT_GE(ImageMebibytes(), 100);
  Shell("rm mnt/f; epsfs trim mnt");
  EXPECT_LE(ImageMebibytes(), empty + 4);

  Shell(fill + std::string("; rm mnt/f"));
  Unmount();
  EXPECT_GE(ImageMebibytes(), 100);
  Shell("epsfs trim v.img");
  EXPECT_LE(ImageMebibytes(), empty + 4);

  Mount("discard");
  Shell(fill + std::string("; rm mnt/f"));
  Unmount();
  EXPECT_LE(ImageMebibytes(), empty + 4);
}

TEST_F(MountedTools, LetOtherUsersLookButNotChange) {
  SKIP_UNLESS_ROOT();
  const std::string epsfs = kAsNobody + "./epsfs ";
  Shell("cp \"$(command -v epsfs)\" .; chmod 600 v.img");
  for (const char* command : {"info mnt", "stats mnt", "label mnt"}) Shell(epsfs + command);
  for (const char* command : {"label mnt mine", "resize mnt 2G", "trim mnt"}) {
    ExpectRefusal(epsfs + command, 1, "only root and the user who mounted");
  }
  ExpectRefusal("mount.epsfs v.img mnt -o remount,ro; epsfs label mnt new", 1, "mounted read-only");
}

}  // namespace
}  // namespace epsfs
