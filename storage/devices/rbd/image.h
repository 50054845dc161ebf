// A connection to a Ceph cluster, with one image open.
#pragma once

#include <boost/core/noncopyable.hpp>
#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "storage/devices/rbd/api.h"
#include "storage/devices/rbd/rbd_device.h"

namespace epsfs::rbd {

constexpr bool OnlyReads(Mode mode) { return mode == Mode::kPeek || mode == Mode::kRead; }

class Image : public std::enable_shared_from_this<Image>, boost::noncopyable {
 public:
  // Connects, and opens the image without locking it. lock.h does the locking.
  static std::shared_ptr<Image> Open(const std::string& name, const Options& options);

  explicit Image(std::string name);
  // Closes the image, which releases its lock if this client has it.
  ~Image();

  const std::string& name() const { return name_; }
  rados_t cluster() const { return cluster_; }
  rbd_image_t handle() const { return image_; }

  // Opens the image again. A read-only handle sees a new size or lock only after that.
  void Reopen(Mode mode);

  // Throws "cannot <verb> <image>: ..." if `result`, from a call of Ceph's, is a negative errno.
  void Check(std::string_view verb, ssize_t result) const;
  // Runs `step`, and throws ETIMEDOUT, naming `suspect`, if that takes too long. librados cannot
  // cancel a call, so the step then runs on alone: it must own all that it uses, except this Image.
  void InTime(std::function<void()> step,
              std::string_view suspect = "the pool is stalled or full; see 'ceph health'");

 private:
  void Configure();
  std::string Setting(const char* option) const;
  void Connect();
  int64_t FindPool(const std::string& pool) const;
  void Create(uint64_t size_bytes, const std::string& data_pool) const;
  void OpenImage(const Options& options);
  void RequireOurSettings() const;

  const std::string name_;
  std::string pool_name_;
  std::string image_name_;
  std::string user_ = "client.admin";
  std::chrono::seconds patience_{30};
  rados_t cluster_ = nullptr;
  rados_ioctx_t pool_ = nullptr;
  rbd_image_t image_ = nullptr;
};

}  // namespace epsfs::rbd
