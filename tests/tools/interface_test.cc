// The interfaces that can only grow. The files in frozen/ may gain lines, and never lose or change
// one.
#include <epsfs/epsfs.h>
#include <fmt/format.h>

#include "tests/support/mount_fixture.h"
#include "tools/commands/command_table.h"
#include "tools/mounting/mount_options.h"

namespace epsfs {
namespace {

std::string DiffWithFrozen(std::string_view file, std::string_view script) {
  return fmt::format("{{ {}\n}} | sort -u | diff -u '{}/{}' -", script, EPSFS_FROZEN_DIR, file);
}

using Sizes = std::vector<size_t>;

// Where the field lies, and the size of its struct.
template <typename Field, typename Struct>
Sizes PlaceAndSize(Field Struct::* field) {
  const Struct whole;
  return {reinterpret_cast<uintptr_t>(&(whole.*field)) - reinterpret_cast<uintptr_t>(&whole),
          sizeof whole};
}

using Interface = Workspace;

TEST_F(Interface, CommandsKeepTheirOperandsOptionsAndExitCodes) {
  std::string lines;
  for (const tools::Command& command : tools::Commands()) {
    lines += command.name;
    for (const std::string_view operand : command.operands) (lines += ' ') += operand;
    lines += fmt::format(": wrong usage {}, failure {}\n", command.usage_exit_code,
                         command.failure_exit_code);
    for (const tools::Option& option : command.options) {
      lines += fmt::format("{} --{}{}{}{}\n", command.name, option.name,
                           option.value.empty() ? "" : "=", option.value,
                           option.letter != '\0' ? fmt::format(" -{}", option.letter) : "");
    }
  }
  Shell(DiffWithFrozen("commands.txt", "cat << 'END'\n" + lines + "END"));
}

TEST_F(Interface, EveryCommandExitsWithTheCodesThatItDeclares) {
  for (const tools::Command& command : tools::Commands()) {
    std::string line = fmt::format("epsfs {}", command.name);
    ExpectRefusal(line + " --no-such-option", command.usage_exit_code, "unknown option");
    for (const std::string_view operand : command.operands)
      line += operand == "SIZE" ? " 1G" : " missing";
    ExpectRefusal(line, command.failure_exit_code, "missing");
  }
}

TEST_F(Interface, AnOptionIsNotKnownByItsStartWhichALaterOneCouldShare) {
  ExpectRefusal("mkfs.epsfs -q v.img --si=32M", 2, "unknown option '--si'; did you mean '--size'?");
  ExpectRefusal("epsfs ls --js v.img", 2, "did you mean '--json'?");
  EXPECT_EQ(Shell("mkfs.epsfs -qfL --la --size=32M v.img; epsfs label -- v.img"), "--la");
}

TEST_F(Interface, QuietCommandsPrintNothing) {
  EXPECT_EQ(Shell(R"(mkdir s; mkfs.epsfs -q --size 32M v.img; mkfs.epsfs -q --size 32M w.img
    epsfs import -q v.img s; epsfs export -q v.img out; epsfs resize -q v.img 40M; epsfs trim -q v.img
    epsfs snapshot create v.img a; epsfs send -q v.img a | epsfs receive -q w.img)"),
            "");
}

TEST_F(Interface, JsonValuesKeepTheirForm) {
  EXPECT_EQ(Shell(R"sh(
    umask 022; mkdir -p s/sub/d; touch s/sub/f; ln -s f s/sub/l; mkfifo s/sub/p
    mkfs.epsfs -q --json --size 32M --zone-size unlimited --from s w.img | jq .copied_files
    epsfs info --json w.img | jq -c '[.zone_bytes, has("mount_point")]'
    epsfs ls --json w.img /sub | jq -r '.files[] | [.path, .type, .permissions] | join(" ")'
    epsfs export --json w.img a.zip 2> log > out || jq -r '.incomplete_files[].path' out
    jq -r '.incomplete_files[].reason | contains("sub/p")' out
    epsfs ls --json w.img absent 2> log || test -s log)sh"),
            "6\n[null,false]\nd directory 0755\nf file 0644\nl symlink 0777\np fifo 0644\n"
            "sub/p\nfalse");
}

TEST_F(Interface, MountOptionsStayKnown) {
  EXPECT_NO_THROW(tools::ParseMountOptions({"snapshot=x"}, /*sloppy=*/false));
  EXPECT_NO_THROW(tools::ParseMountOptions(
      {"cache=1G,commit=5,discard,nodiscard,ro,rw,allow_other,remount,nofuseblk,subtype=x",
       "atime,noatime,relatime,strictatime,diratime,nodiratime,suid,nosuid,dev,nodev,exec,noexec",
       "sync,async,dirsync,auto_unmount,debug,context=x,nolatebinding,norangecast,defaults,nofail",
       "fscontext=x,defcontext=x,rootcontext=x,auto,noauto,_netdev,user,user=x,nouser,users,owner",
       "group,comment=x,loop,loop=x,helper=x,uhelper=x,lazytime,nolazytime,iversion,noiversion",
       "silent,loud,acl,user_xattr,user_id=0,group_id=0,blksize=4096,seclabel,norelatime",
       "nostrictatime,default_permissions,x-systemd.automount", "ro,norecovery,takeover",
       "errors=remount-ro,errors=continue,errors=panic,nosymfollow,symfollow,fsname=x,mand,nomand",
       "max_read=1,kernel_cache,auto_cache,noauto_cache,entry_timeout=1,negative_timeout=1",
       "attr_timeout=1,ac_attr_timeout=1,remember=1,use_ino,hard_remove,intr,big_writes,nonempty",
       "noforget,blkdev,rootmode=1"},
      /*sloppy=*/false));
}

TEST_F(Interface, TheLibraryExportsItsCallsAndNothingElse) {
  Shell(DiffWithFrozen("symbols.txt",
                       "nm --dynamic --demangle --defined-only '" EPSFS_LIBRARY R"sh(' |
    grep :: | cut -d ' ' -f 3- | sed -E 's/@.*//; s/, std::(char_traits|allocator)<char> ?//g
      s/std::(__cxx11::)?basic_(string|string_view)<char>/\2/g; s/epsfs:://g; s/ >/>/g')sh"));
  Shell("objdump -p '" EPSFS_LIBRARY "' | grep 'SONAME *libepsfs.so.0$'");
}

// A new field takes its bytes from `reserved`, so the sizes stay, and so do the places of the rest.
TEST_F(Interface, TheLibrarysTypesKeepTheirLayout) {
  if (sizeof(void*) != 8) GTEST_SKIP() << "these are the sizes with 64-bit pointers";
  EXPECT_EQ((Sizes{sizeof(Filesystem), sizeof(Handle), sizeof(File), sizeof(Directory),
                   sizeof(WriteBatch), sizeof(FileTime)}),
            (Sizes{16, 32, 32, 32, 8, 16}));
  EXPECT_EQ(PlaceAndSize(&FileStatus::born), (Sizes{96, 144}));
  EXPECT_EQ(PlaceAndSize(&StatusChanges::modified), (Sizes{48, 104}));
  EXPECT_EQ(PlaceAndSize(&ListedName::type), (Sizes{40, 80}));
  EXPECT_EQ(PlaceAndSize(&CreateOptions::overwrite), (Sizes{64, 136}));
  EXPECT_EQ(PlaceAndSize(&OpenOptions::log), (Sizes{24, 96}));
  EXPECT_EQ(PlaceAndSize(&Usage::inodes), (Sizes{16, 56}));
  EXPECT_EQ(PlaceAndSize(&SnapshotStatus::taken), (Sizes{64, 112}));
  EXPECT_EQ(PlaceAndSize(&Difference::old_path), (Sizes{40, 104}));
}

using MountedInterface = MountedVolume;

TEST_F(MountedInterface, JsonKeepsItsKeysAndTheirTypes) {
  SKIP_UNLESS_ROOT();
  Shell(DiffWithFrozen("json.txt", R"sh(
    keys() {
      local name=$1; shift
      { epsfs $name --json "$@" 2> errors || true; } | jq -r --arg name "$name" \
        'paths as $at | select($at[-1] | strings) |
         "\($name): \($at | map(strings) | join(".")) \(getpath($at) | type)"'
    }
    mkdir s; mknod s/null c 1 3; ln -s $'\xff' s/$'\xff'; mkfifo s/fifo
    { head -c 1M /dev/urandom; echo marker; head -c 1M /dev/urandom; } > s/victim
    keys mkfs --size 32M --from s w.img; keys import w.img s; keys ls w.img; keys export w.img a.zip
    keys label w.img; keys resize w.img 64M; keys trim w.img; keys info mnt; keys stats mnt
    keys upgrade w.img
    for at in $(grep -Fabo marker w.img | cut -d : -f 1); do
      printf X | dd of=w.img bs=1 seek=$at conv=notrunc status=none; done
    keys scrub w.img; keys fsck -y w.img
    touch mnt/f; epsfs snapshot create mnt a; mv mnt/f mnt/g; epsfs snapshot create mnt b
    keys 'snapshot list' mnt; keys 'snapshot diff' mnt a b
    mkfs.epsfs -qf w.img; epsfs send mnt a | keys receive w.img)sh"));
}

}  // namespace
}  // namespace epsfs
