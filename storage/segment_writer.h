// Turns bytes into segments on the device: compresses, checksums, allocates, and writes in large
// requests with several in flight.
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
};

// Not thread-safe.
class SegmentWriter : boost::noncopyable {
 public:
  // Puts the raw bytes of the segment with that number into `raw`, which starts empty.
  using Source = std::function<void(size_t number, std::string& raw)>;

  SegmentWriter(const Medium& medium, Reservation& reservation)
      : medium_(medium), reservation_(reservation) {}
  ~SegmentWriter();

  // Places `count` segments side by side, padded to a block at the end. `expected_bytes` estimates
  // their total raw size. The segments reach the device some time before Finish returns.
  std::vector<Pointer> Write(size_t count, size_t expected_bytes, Copies copies,
                             const Source& source);
  Pointer Write(std::string_view raw, Copies copies);

  // Returns once the segment can be read. It finishes the writes if any holds a part of it.
  void Await(const Pointer& pointer);
  // Returns once the device has taken every write. It does not flush.
  void Finish();

 private:
  struct Request {
    void WriteTo(Device& device) const {
      device.Write(extent.offset, buffer->span().subspan(buffer_offset, extent.bytes));
    }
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
