// Turns bytes into segments on the device: compresses, checksums, allocates, and writes in large
// requests with several in flight. Data that compresses is shared out among the machine's cores,
// which changes no byte of the result.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "base/executor.h"
#include "storage/pointer.h"
#include "storage/space/allocator.h"

namespace epsfs {

// What a SegmentWriter needs of the volume: where to write, and with which codec.
struct Medium {
  Device& device;
  Allocator& allocator;
  Executor& executor;
  Codec codec;
  Purpose purpose = Purpose::kOther;
};

// Not thread-safe.
class SegmentWriter : boost::noncopyable {
 public:
  // Puts the raw bytes of the segment with that number into `raw`, which starts empty. A Source is
  // the body of an Executor::ParallelFor: it is called in any order, from several threads at once.
  using Source = std::function<void(size_t number, std::string& raw)>;

  SegmentWriter(const Medium& medium, Reservation& reservation)
      : medium_(medium), reservation_(reservation) {}
  ~SegmentWriter();

  // Places `count` segments side by side, padded to a block at the end. `expected_bytes` estimates
  // their total raw size. The segments reach the device some time before Finish returns.
  std::vector<Pointer> Write(size_t count, size_t expected_bytes, Copies copies,
                             const Source& source);
  Pointer Write(std::string_view raw, Copies copies);
  // Like Write, for segments of the given sizes that already lie side by side in `raw`, followed by
  // zeros to the end of their block. Unless some segment compresses, `raw` is written with no copy.
  std::vector<Pointer> WritePacked(const std::shared_ptr<const IoBuffer>& raw,
                                   std::span<const size_t> sizes, Copies copies);

  // Returns once the segment can be read. It finishes the writes if any holds a part of it.
  void Await(const Pointer& pointer);
  // Returns once the device has taken every write. It does not flush.
  void Finish();

 private:
  struct Request {
    Extent extent;
    std::shared_ptr<const IoBuffer> buffer;
    size_t buffer_offset = 0;
  };
  // A batch of requests that another thread writes, while this one prepares the next.
  struct Flight {
    std::vector<Extent> extents;
    Task task;
  };

  static void WriteBatch(const Medium& medium, std::span<const Request> requests);

  // Allocates space for the stored bytes in `buffer`, enters that in the pointers, and queues the
  // writes.
  void Place(const std::shared_ptr<const IoBuffer>& buffer, std::span<const size_t> sizes,
             Copies copies, std::span<Pointer> pointers);
  void PlaceCopy(const std::shared_ptr<const IoBuffer>& buffer, std::span<const size_t> sizes,
                 Placement placement, std::span<Pointer> pointers);
  std::vector<Request> TakeCoalesced();
  void LaunchWaiting();

  const Medium medium_;
  Reservation& reservation_;
  std::vector<Request> waiting_;  // Held back, in case their neighbours follow.
  uint64_t waiting_bytes_ = 0;
  std::deque<Flight> flights_;
};

}  // namespace epsfs
