// A connection to a Ceph cluster, with one image open.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "storage/devices/rbd/api.h"
#include "storage/devices/rbd/rbd_device.h"

namespace epsfs::rbd {

constexpr bool OnlyReads(Mode mode) { return mode == Mode::kPeek || mode == Mode::kRead; }

class Image : public std::enable_shared_from_this<Image> {
 public:
  // It takes no lock.
  static std::shared_ptr<Image> Open(const std::string& name, const Options& options);

  explicit Image(std::string name);
  Image(const Image&) = delete;
  Image& operator=(const Image&) = delete;
  // Lets go of the lock, if it has it.
  ~Image();

  const std::string& name() const { return name_; }
  rados_t cluster() const { return cluster_; }
  rbd_image_t handle() const { return image_; }

  // An image that is open only for reading hears of no change to its size or its lock.
  void Reopen(Mode mode);

  // Throws if the result of a call is an error.
  void Check(std::string_view verb, ssize_t result) const;
  // Throws ETIMEDOUT, and blames `suspect`, if the step takes too long. librados cannot give up a
  // call, so the step then goes on alone: it must own all that it uses, except for this image.
  void InTime(std::string_view suspect, std::function<void()> step);
  void InTime(std::function<void()> step);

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
