// The differences between snapshots, and sending and receiving them.
#include "tests/fs/action.h"
#include "tests/fs/snapshot_fixture.h"

namespace epsfs {
namespace {

TEST_F(Snapshotted, ADifferenceNamesEachKindOfChangeAndCostsLittleToSend) {
  const InodeNumber directory = volume.MakeDirectory(kRootInode, "d");
  const InodeNumber large = volume.MakeFile(directory, "large", random.Bytes(20 * kMiB));
  volume.MakeFile(kRootInode, "gone");
  volume.MakeFile(directory, "same", "bytes");
  volume->snapshots().Create("a");
  volume.clock().Tick();
  volume->Rename({}, kRootInode, "d", kRootInode, "e");
  volume->Write({}, large, 10 * kMiB, "patch");
  volume->Unlink(kRootInode, "gone");
  volume.MakeFile(kRootInode, "new");
  volume->snapshots().Create("b");
  volume.Remount();

  volume.device().TakeTraffic();
  EXPECT_EQ(Changes("a", "b"), "M/ R/d/e M/e/large -/gone +/new ");
  EXPECT_LT(StreamOf(*volume, "b", "a").size(), 8 * kKiB);
  EXPECT_LT(volume.device().TakeTraffic().read_bytes, kMiB);
  EXPECT_ERRNO(EINVAL, StreamOf(*volume, "a", "b"));
}

TEST_F(Snapshotted, ADifferenceHasFilesWhoseBytesChangedUnderEqualAttributes) {
  const InodeNumber small = volume.MakeFile(kRootInode, "small", "bytes");
  const InodeNumber large = volume.MakeFile(kRootInode, "large", random.Bytes(3 * kMiB));
  const InodeNumber moved = volume.MakeFile(kRootInode, "moved", "bytes");
  const InodeNumber same = volume.MakeFile(kRootInode, "same", "bytes");
  volume.MakeFile(kRootInode, "renamed", "bytes");
  volume->snapshots().Create("a");
  for (const InodeNumber file : {small, moved}) {
    volume->Write({}, file, 1, "X", {.keep_attributes = true});
  }
  volume->Write({}, large, 2 * kMiB, "other bytes", {.keep_attributes = true});
  volume->Write({}, same, 0, "bytes", {.keep_attributes = true});
  volume->Rename({}, kRootInode, "moved", kRootInode, "m");
  volume->Rename({}, kRootInode, "renamed", kRootInode, "r");
  volume->snapshots().Create("b");
  EXPECT_EQ(Changes("a", "b"), "M/small M/large R/moved/m M/m R/renamed/r ");
}

TEST_F(Snapshotted, ADifferenceDoesNotReadALargeFileThatItKnowsToBeNew) {
  volume->snapshots().Create("a");
  volume.MakeFile(kRootInode, "new", random.Bytes(20 * kMiB));
  volume->snapshots().Create("b");
  volume.Remount();
  volume.device().TakeTraffic();
  EXPECT_EQ(Changes("a", "b"), "+/new ");
  EXPECT_LT(volume.device().TakeTraffic().read_bytes, kMiB);
}

TEST_F(Snapshotted, AReceiveThatFailsChangesNothing) {
  TestVolume replica(Options());
  volume.MakeFile(kRootInode, "first", "bytes");
  volume->snapshots().Create("a");
  volume.MakeFile(kRootInode, "second", random.Bytes(12 * kMiB));
  volume->snapshots().Create("b");
  const std::string whole = StreamOf(*volume, "a");
  const std::string stream = StreamOf(*volume, "b", "a");
  EXPECT_ERRNO(ENOENT, replica.Receive(stream));
  replica.Receive(whole);
  const auto expect_refusal = [&](int code, std::string_view bytes) {
    const std::string dump = Dump(*replica);
    const size_t snapshots = replica->snapshots().List().size();
    EXPECT_ERRNO(code, replica.Receive(bytes));
    EXPECT_EQ(Dump(*replica), dump);
    EXPECT_EQ(replica->snapshots().List().size(), snapshots);
    EXPECT_EQ(replica.Problems(), "");
  };
  expect_refusal(EEXIST, whole);
  expect_refusal(ENOTEMPTY, StreamOf(*volume, "b"));
  expect_refusal(EBADMSG, "not a stream at all");
  expect_refusal(EBADMSG, std::string_view(stream).substr(0, stream.size() - 1));
  std::string damaged = stream;
  ++damaged[11 * kMiB];
  expect_refusal(EBADMSG, damaged);
  replica.MakeFile(kRootInode, "own");
  expect_refusal(ENOTEMPTY, stream);
  replica->snapshots().Create("own");
  expect_refusal(ENOTEMPTY, stream);

  replica.RollBack("a");
  replica.options().atime = AtimePolicy::kStrict;
  replica.Remount();
  replica.clock().Tick();
  replica.Contents(replica.Find(kRootInode, "first"));
  replica.options().atime = AtimePolicy::kNever;
  replica.device().TakeTraffic();
  replica.Receive(stream);
  EXPECT_LT(replica.device().TakeTraffic().written_bytes, 15 * kMiB);
  EXPECT_EQ(Dump(*replica), Dump(*volume));
}

TEST_F(Snapshotted, AStreamThatDoesNotFitIsRefused) {
  TestVolume replica({.device_bytes = kMinVolumeBytes});
  const uint64_t before = replica->space().available_bytes;
  volume.MakeFile(kRootInode, "large", random.Bytes(32 * kMiB));
  volume->snapshots().Create("a");
  EXPECT_ERRNO(ENOSPC, replica.Receive(StreamOf(*volume, "a")));
  EXPECT_GT(replica->space().available_bytes, before - (64 * kKiB));
  EXPECT_EQ(replica.Problems(), "");
}

TEST_F(Snapshotted, ASendThatWaitsForItsReaderHoldsNoSpace) {
  volume.MakeFile(kRootInode, "sent", random.Bytes(6 * kMiB));
  volume->snapshots().Create("a");
  volume.MakeFile(kRootInode, "held", random.Bytes(20 * kMiB));
  volume->snapshots().Create("b");
  volume->Unlink(kRootInode, "held");
  const uint64_t before = Available();
  uint64_t sent_bytes = 0;
  volume->snapshots().Send("a", "", [&](std::string_view bytes) {
    sent_bytes += bytes.size();
    if (sent_bytes < 4 * kMiB || volume->snapshots().List().size() == 1) return;
    volume->snapshots().Delete("b");
    EXPECT_GT(Available(), before + (19 * kMiB));
  });
  EXPECT_EQ(volume->snapshots().List().size(), 1U);
}

TEST_F(Snapshotted, NeitherEndOfASendCanBeDeletedUntilItEnds) {
  volume->snapshots().Create("a");
  volume->snapshots().Create("b");
  const auto try_to_delete = [&](std::string_view) {
    EXPECT_ERRNO(EBUSY, volume->snapshots().Delete("a"));
    EXPECT_EQ(MessageOf([&] { volume->snapshots().Delete("b"); }),
              "the snapshot 'b' is being sent, by the test");
    Fail(EPIPE, "the reader has gone");
  };
  EXPECT_ERRNO(EPIPE, volume->snapshots().Send("b", "a", try_to_delete, "the test"));
  volume->snapshots().Delete("a");
  volume->snapshots().Delete("b");
}

TEST_F(Snapshotted, AReplicaSaysWhenItHasNoSnapshotInCommonWithTheSender) {
  volume->snapshots().Create("a");
  volume->snapshots().Create("b");
  TestVolume stranger(Options());
  const auto expect_advice = [&](std::string_view since, std::string_view advice) {
    const std::string message = MessageOf([&] { stranger.Receive(StreamOf(*volume, "b", since)); });
    EXPECT_NE(message.find(advice), std::string::npos) << message;
  };
  expect_advice("a", "received; the two volumes have no snapshot in common");
  stranger.MakeFile(kRootInode, "own");
  expect_advice("", "receive; the two volumes have no snapshot in common");
  stranger.clock().Tick();
  stranger->snapshots().Create("a");
  expect_advice("a", "is a different one); the two volumes have no snapshot in common");
  stranger->snapshots().Create("own");
  expect_advice("a", "if the sender has this volume's 'own', send with --since that; otherwise");
}

}  // namespace
}  // namespace epsfs
