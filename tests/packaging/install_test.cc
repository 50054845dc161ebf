// What cmake --install and cpack make, used with nothing of the build folder on the PATH.
#include "tests/support/workspace.h"

namespace epsfs {
namespace {

// Installing writes to the build folder, so the tests take turns.
const std::string kInTurn = "flock '" EPSFS_BUILD_DIR "/CMakeCache.txt' ";

class Installed : public Workspace {
 protected:
  void SetUp() override {
    Workspace::SetUp();
    Shell(kInTurn + "cmake --install '" EPSFS_BUILD_DIR "' --prefix 'a prefix'");
  }

  std::string WithPrefix(const std::string& script) const {
    return Shell("prefix=\"$PWD/a prefix\"; PATH=$prefix/bin:$prefix/sbin:${PATH#*:}\n" + script);
  }
};

TEST_F(Installed, LibraryBuildsTheExamplesThroughCmakeAndPkgConfig) {
  EXPECT_EQ(WithPrefix("cp -r '" EPSFS_SOURCE_DIR "/examples' ."
                       R"sh(
    cmake -S examples -B out -DCMAKE_PREFIX_PATH="$prefix" > log; cmake --build out > log
    out/hello v.img; out/ledger v.img alice bob 30; out/ledger v.img bob carol 5
    fsck.epsfs v.img > log; epsfs cat v.img bob
    libdir=$(dirname "$(find "$prefix" -name libepsfs.so)")
    eval c++ -std=c++20 examples/hello.cc "$(PKG_CONFIG_PATH=$libdir/pkgconfig pkg-config --cflags --libs epsfs)"
    LD_LIBRARY_PATH=$libdir ./a.out w.img)sh"),
            "greeting: Hello, world\n25\ngreeting: Hello, world");
  EXPECT_EQ(
      WithPrefix(
          R"(grep -rh '#include' "$prefix/include" | grep -vE '<(epsfs/.*|[a-z_]*)>' || true)"),
      "");
}

TEST_F(Installed, ManualHasEveryCommandAndOptionAndNoFaults) {
  EXPECT_EQ(WithPrefix(R"sh(
    page() { MANWIDTH=80 man --warnings -l "$prefix/share/man/man8/$1.8"; }
    page epsfs > overview
    commands() { epsfs "$@" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p'; }
    for command in $(commands | grep -vx snapshot) $(commands snapshot | sed s/^/snapshot-/); do
      page "$(grep -oE "$command\.epsfs|epsfs-$command" overview)" > text
      for option in $(epsfs ${command/-/ } --help | grep -oE -- '--[a-z-]+'); do grep -q -- "$option" text; done
      grep -c '^EXAMPLE' text
    done | sort -u)sh"),
            "1");
}

TEST_F(Installed, CompletionOffersCommandsAndOptions) {
  EXPECT_EQ(WithPrefix(R"sh(
    source "$prefix/share/bash-completion/completions/mkfs.epsfs"
    offer() {
      COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
      _epsfs "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}" || true; echo "${COMPREPLY[*]}"
    }
    offer epsfs i; offer epsfs export --f; offer mkfs.epsfs --compress z
    offer mount.epsfs -o ro,noa)sh"),
            "info import\n--from --force\nzstd\nro,noatime");
}

TEST_F(Installed, UdevRuleNamesTheInstalledProgram) {
  WithPrefix(R"(grep -F "'$prefix/bin/epsfs' probe" "$prefix/lib/udev/rules.d/69-epsfs.rules")");
}

using DebianPackage = Workspace;

TEST_F(DebianPackage, HasTheHelpersAndNamesWhatItNeeds) {
  if (Try("dpkg-query --show libc6").status != 0) GTEST_SKIP() << "this is not a Debian system";
  Shell(kInTurn + "cpack -G DEB --config '" EPSFS_BUILD_DIR
                  "/CPackConfig.cmake' -B ."
                  R"sh(
    dpkg-deb --field epsfs_*.deb Depends > depends
    for name in fuse3 libfuse3 libarchive libjemalloc libblkid; do grep -qE "(^| )$name" depends; done
    [[ $(dpkg-deb --ctrl-tarfile epsfs_*.deb | tar t) != *postrm* ]]
    dpkg-deb --extract epsfs_*.deb root; root/usr/sbin/mkfs.epsfs --size 32M v.img
    root/usr/sbin/fsck.fuse.epsfs v.img
    root/usr/sbin/umount.fuse.epsfs --help | grep -q 'for umount(8)'
    grep -q 'The epsfs authors' root/usr/share/doc/epsfs/copyright
    grep -F "'/usr/bin/epsfs' probe" root/usr/lib/udev/rules.d/69-epsfs.rules)sh");
}

}  // namespace
}  // namespace epsfs
