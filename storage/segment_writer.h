// Turns bytes into segments on the device: compresses, checksums, allocates, and writes in large
// requests with several in flight.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "base/executor.h"
#include "storage/pointer.h"
#include "storage/space/allocator.h"

namespace epsfs {

// What a writer needs of the volume.
struct Medium {
  Device& device;
  Allocator& allocator;
  Executor& executor;
  Codec codec;
};

// Not thread-safe.
class SegmentWriter {
 public:
  // Appends the raw bytes of the segment with that number to the string, which is empty.
  using Source = std::function<void(size_t number, std::string& raw)>;

  SegmentWriter(const Medium& medium, Reservation& reservation)
      : medium_(medium), reservation_(reservation) {}
  SegmentWriter(const SegmentWriter&) = delete;
  SegmentWriter& operator=(const SegmentWriter&) = delete;
  ~SegmentWriter();

  // Lays out `count` segments side by side, padded to a block at the end. Their raw sizes add up to
  // about `expected_bytes`. They reach the device some time before Finish returns.
  std::vector<Pointer> Write(size_t count, size_t expected_bytes, Copies copies,
                             const Source& source);
  Pointer Write(std::string_view raw, Copies copies);

  // Returns once the segment, whoever wrote it, can be read.
  void Await(const Pointer& pointer);
  // Returns once the device has taken every write. It does not flush.
  void Finish();

 private:
  struct Request {
    Extent extent;
    std::shared_ptr<IoBuffer> buffer;
    size_t buffer_offset = 0;
  };
  struct Flight {
    Extent extent;
    Task task;
  };

  void Place(const std::shared_ptr<IoBuffer>& buffer, std::span<const size_t> sizes,
             Placement placement, std::span<Pointer> pointers);
  std::vector<Request> TakeCoalesced();
  void Launch(const Request& request);

  const Medium medium_;
  Reservation& reservation_;
  std::string raw_;
  std::string compressed_;
  std::vector<Request> waiting_;  // Held back, in case their neighbours follow.
  uint64_t waiting_bytes_ = 0;
  std::deque<Flight> flights_;
};

}  // namespace epsfs
