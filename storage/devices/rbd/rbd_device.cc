#include "storage/devices/rbd/rbd_device.h"

#include "base/error.h"

#ifdef EPSFS_HAS_RBD

#include <atomic>

#include "base/units.h"
#include "storage/devices/rbd/image.h"
#include "storage/devices/rbd/lock.h"

namespace epsfs::rbd {
namespace {

class ImageDevice final : public LockedDevice {
 public:
  ImageDevice(const std::string& name, const Options& options)
      : image_(Image::Open(name, options)), writable_(!OnlyReads(options.mode)) {
    if (options.mode != Mode::kPeek) Enter(*image_, options.mode);
    MeasureSize();
  }
  ~ImageDevice() override {
    if (writable_) MarkClosed(*image_);
  }

  std::string name() const override { return image_->name(); }
  uint64_t size_bytes() const override { return size_bytes_; }

  void Read(uint64_t offset, std::span<char> out) override {
    RequireWithin("read", offset, out.size());
    Request("read", Ceph().rbd_aio_read, offset, out.size(), out.data());
  }
  void Write(uint64_t offset, std::span<const char> bytes) override {
    RequireWithin("write", offset, bytes.size());
    Request("write", Ceph().rbd_aio_write, offset, bytes.size(), bytes.data());
  }
  // This has nothing to wait for as long as librbd, with its caches off, holds no write back.
  void Flush() override { Request("flush", Ceph().rbd_aio_flush); }
  void Discard(uint64_t offset, uint64_t bytes) override {
    Request("give back the free space of", Ceph().rbd_aio_discard, offset, bytes);
  }

  void Grow(uint64_t size_bytes) override {
    MeasureSize();
    if (size_bytes <= size_bytes_) return;
    const auto ignore_progress = [](uint64_t, uint64_t, void*) { return 0; };
    Check("enlarge", Ceph().rbd_resize2(image_->handle(), size_bytes, /*allow_shrink=*/false,
                                        ignore_progress, nullptr));
    MeasureSize();
  }

  void AnnounceClosing() override {
    if (writable_) MarkClosing(*image_);
  }

 private:
  // Submits one request and waits for it. librbd splits it among the objects that it touches.
  template <typename Submit, typename... Args>
  void Request(const char* verb, Submit submit, Args... args) const {
    rbd_completion_t completion = nullptr;
    Check(verb, Ceph().rbd_aio_create_completion(nullptr, nullptr, &completion));
    ssize_t result = submit(image_->handle(), args..., completion);
    if (result >= 0) {
      Ceph().rbd_aio_wait_for_complete(completion);
      result = Ceph().rbd_aio_get_return_value(completion);
    }
    Ceph().rbd_aio_release(completion);
    Check(verb, result);
  }

  void Check(const char* verb, ssize_t result) const {
    // ESHUTDOWN is Ceph's EBLOCKLISTED. EROFS comes once librbd knows that the lock is gone.
    if (result == -ESHUTDOWN || (result == -EROFS && writable_)) {
      Fail(EIO, "cannot {} {}: it has been taken over, and this client is fenced", verb, name());
    }
    image_->Check(verb, result);
  }

  // librbd would cut the request short, and report success.
  void RequireWithin(const char* verb, uint64_t offset, uint64_t bytes) const {
    if (bytes > SaturatingSub(size_bytes_, offset)) {
      Fail(EIO, "cannot {} {} at byte {}: it ends before that", verb, name(), offset);
    }
  }

  void MeasureSize() {
    uint64_t bytes = 0;
    Check("find the size of", Ceph().rbd_get_size(image_->handle(), &bytes));
    size_bytes_ = RoundDown(bytes, kBlockBytes);
  }

  const std::shared_ptr<Image> image_;
  const bool writable_;
  std::atomic<uint64_t> size_bytes_ = 0;
};

}  // namespace

std::unique_ptr<LockedDevice> Open(const std::string& name, const Options& options) {
  return std::make_unique<ImageDevice>(name, options);
}

}  // namespace epsfs::rbd

#else

std::unique_ptr<epsfs::LockedDevice> epsfs::rbd::Open(const std::string& name,
                                                      const Options& /*options*/) {
  Fail(ELIBACC, "{}: this epsfs was built without Ceph: install librbd-dev, and build it again",
       name);
}

bool epsfs::rbd::HasAbandonedCall() { return false; }

#endif
