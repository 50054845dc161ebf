// Real programs, each checked again after a remount.
#include "tests/support/mount_fixture.h"

namespace epsfs {
namespace {

using Programs = MountedVolume;

TEST_F(Programs, GitCommitsChecksOutAndCollectsGarbage) {
  Shell(R"(
    git config --global user.name test; git config --global user.email test@example.invalid
    git init -q -b main mnt/repo; cd mnt/repo
    for round in 1 2 3; do
      for d in $(seq 10); do
        mkdir -p $d
        for f in $(seq 20); do echo "$round $d $f" >> $d/$f; done
      done
      head -c 700K /dev/urandom > $round/large; ln -sf $round/large link
      git add -A; git commit -qm $round
    done
    git checkout -q HEAD~2; git checkout -q main; git mv 1 moved; git commit -qm moved
    git gc -q --prune=now; git clone -q . ../clone)");
  ExpectWarmAndCold(R"(
    cd mnt/repo; git fsck --strict --no-progress; git status --short; diff -r -x .git . ../clone
    git rev-list --count HEAD)",
                    "4");
}

TEST_F(Programs, SqliteServesSeveralProcessesInWalAndRollbackModes) {
  Shell(R"(
    for mode in wal delete; do
      sqlite3 mnt/$mode.db "PRAGMA journal_mode=$mode" 'CREATE TABLE t(n, b); CREATE INDEX i ON t(b)'
      writers=()
      for _ in 1 2 3 4; do
        seq -f 'INSERT INTO t VALUES(%g, randomblob(2000));' 50 |
          sqlite3 -bail -cmd '.timeout 60000' mnt/$mode.db &
        writers+=($!)
      done
      for writer in "${writers[@]}"; do wait "$writer"; done
    done)");
  ExpectWarmAndCold(R"(
    for mode in wal delete; do
      sqlite3 mnt/$mode.db 'PRAGMA integrity_check; SELECT count(*), sum(n) FROM t'
    done)",
                    "ok\n200|5100\nok\n200|5100");
}

TEST_F(Programs, RsyncCopiesLinksAclsAndAttributesExactly) {
  Shell(R"(
    mkdir -p tree/a/b; cd tree; seq 200000 > a/large; seq 200 | split -l 1 - a/b/
    ln a/large hard; ln -s a/b soft; mkfifo fifo; truncate -s 5M sparse; chmod 2750 a/b
    setfattr -n user.note -v text a hard; setfacl -m u:7:r hard; setfacl -d -m g:8:rx a
    cd ..; rsync -aHAXS tree/ mnt/tree/
    echo more >> tree/hard; rm tree/a/b/a?; rsync -aHAX --delete tree/ mnt/tree/)");
  ExpectWarmAndCold("rsync -aHAX --delete --checksum --dry-run --itemize-changes tree/ mnt/tree/",
                    "");
}

TEST_F(Programs, AProgramIsCompiledAndRun) {
  Shell(R"sh(
    cd mnt; export TMPDIR=$PWD
    echo 'int Answer() { return 42; }' > answer.cc
    printf '#include <stdio.h>\nint Answer(); int main() { printf("%%d", Answer()); }' > main.cc
    c++ -shared -fPIC answer.cc -o libanswer.so; c++ main.cc -L. -lanswer -o main)sh");
  ExpectWarmAndCold("LD_LIBRARY_PATH=mnt mnt/main", "42");
}

TEST_F(Programs, OverlayfsKeepsItsUpperLayerHere) {
  SKIP_UNLESS_ROOT();
  if (Try("grep -q overlay /proc/filesystems").status != 0) GTEST_SKIP() << "it needs overlayfs";
  const std::string overlay =
      "mount -t overlay -o lowerdir=lower,upperdir=mnt/upper,workdir=mnt/work overlay merged\n"
      "trap 'umount merged' EXIT\n";
  Shell(
      "mkdir -p lower/{emptied,kept} mnt/{upper,work} merged\n"
      "echo old | tee lower/{changed,removed,renamed,emptied/f,kept/f}\n" +
      overlay +
      "(cd merged; echo new >> changed; rm -r removed emptied; mkdir emptied; mv renamed kept/g)");
  ExpectWarmAndCold(overlay + "(cd merged; find . | sort | xargs; cat changed kept/g)",
                    ". ./changed ./emptied ./kept ./kept/f ./kept/g\nold\nnew\nold");
}

}  // namespace
}  // namespace epsfs
