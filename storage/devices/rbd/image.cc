#include "storage/devices/rbd/image.h"

#include <algorithm>
#include <array>
#include <atomic>
#include <boost/scope_exit.hpp>
#include <csignal>
#include <cstring>
#include <future>
#include <sstream>
#include <thread>
#include <utility>
#include <vector>

#include "base/error.h"

namespace epsfs::rbd {
namespace {

constexpr long kCephsMountTimeout = 300;  // Ceph's default, in seconds: too long for us.

// Settings that a writer's safety depends on. A pool or an image can override them.
constexpr std::array<std::pair<const char*, const char*>, 6> kSettings{{
    {"rbd_cache", "false"},  // The cache's flush can miss the failure of an acknowledged write.
    {"rbd_persistent_cache_mode", "disabled"},    // That cache keeps flushed data on this machine.
    {"rbd_read_from_replica_policy", "default"},  // A fence counts on reading from primaries.
    {"rados_osd_op_timeout", "0"},                // A write that timed out could still land.
    {"rbd_blocklist_expire_seconds", "0"},        // With any other, librbd 16 cannot break a lock.
    {"rbd_disable_zero_copy_writes", "true"},     // Otherwise a fenced client's write hangs.
}};

std::atomic<bool> abandoned_call = false;

std::string Variable(const char* name) {
  const char* value = std::getenv(name);
  return value != nullptr ? value : "";
}

// Ceph's tools take the user, the cluster and the file from CEPH_ARGS, but librados does not.
std::optional<std::string> EarlyArgument(std::initializer_list<std::string_view> spellings) {
  std::optional<std::string> value;
  std::istringstream words(Variable("CEPH_ARGS"));
  for (std::string word; words >> word;) {
    const size_t equals = word.find('=');
    if (std::ranges::find(spellings, word.substr(0, equals)) == spellings.end()) continue;
    if (equals != std::string::npos) {
      value = word.substr(equals + 1);
    } else {
      words >> value.emplace();
    }
  }
  return value;
}

}  // namespace

std::shared_ptr<Image> Image::Open(const std::string& name, const Options& options) {
  const auto image = std::make_shared<Image>(name);
  image->Configure();
  image->InTime([self = image.get()] { self->Connect(); },
                fmt::format("Ceph's monitors ({}) cannot be reached", image->Setting("mon_host")));
  image->InTime([self = image.get(), options] { self->OpenImage(options); });
  return image;
}

Image::Image(std::string name) : name_(std::move(name)) {
  std::istringstream parts(name_.substr(kPrefix.size()));
  std::getline(parts, pool_name_, '/');
  std::getline(parts, image_name_);
  if (pool_name_.empty() || image_name_.empty() ||
      image_name_.find_first_of("/@") != std::string::npos) {
    Fail(EINVAL, "{0} is not of the form rbd:POOL/IMAGE; for a file, write ./{0}", name_);
  }
}

bool HasAbandonedCall() { return abandoned_call; }

Image::~Image() {
  if (image_ != nullptr) Ceph().rbd_close(image_);
  if (pool_ != nullptr) Ceph().rados_ioctx_destroy(pool_);
  if (cluster_ != nullptr) Ceph().rados_shutdown(cluster_);
}

void Image::Check(std::string_view verb, ssize_t result) const {
  const int code = static_cast<int>(-result);
  if (result >= 0) return;
  if (code == EPERM || code == EACCES) {
    Fail(code, "cannot {} {}: Ceph does not allow {} that", verb, name_, user_);
  }
  Fail(code, "cannot {} {}: {}", verb, name_, std::strerror(code));
}

void Image::InTime(std::function<void()> step, std::string_view suspect) {
  std::packaged_task<void()> task(std::move(step));
  std::future<void> done = task.get_future();
  // Signals are blocked because some threads of librados inherit the connecting thread's mask.
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  std::thread worker([self = shared_from_this(), run = std::move(task)]() mutable { run(); });
  pthread_sigmask(SIG_SETMASK, &before, nullptr);

  if (done.wait_for(patience_) == std::future_status::timeout) {
    worker.detach();
    abandoned_call = true;
    Fail(ETIMEDOUT, "cannot open {}: no answer in {} s: {}", name_, patience_.count(), suspect);
  }
  worker.join();
  done.get();
}

void Image::Configure() {
  if (const auto id = EarlyArgument({"--id", "--user"})) user_ = "client." + *id;
  user_ = EarlyArgument({"--name", "-n"}).value_or(user_);
  const std::string cluster = EarlyArgument({"--cluster"}).value_or("ceph");
  if (Ceph().rados_create2(&cluster_, cluster.c_str(), user_.c_str(), 0) < 0) {
    Fail(EINVAL, "cannot open {}: '{}' is not the name of a Ceph user", name_, user_);
  }

  const std::string file = EarlyArgument({"--conf", "-c"}).value_or(Variable("CEPH_CONF"));
  const int read = Ceph().rados_conf_read_file(cluster_, file.empty() ? nullptr : file.c_str());
  Check("apply CEPH_ARGS to", Ceph().rados_conf_parse_env(cluster_, nullptr));
  // CEPH_ARGS can stand in for a file that nobody named.
  if (read < 0 && (read != -ENOENT || !file.empty() || Setting("mon_host").empty())) {
    Fail(-read, "cannot open {}: cannot read Ceph's configuration, {}: {}", name_,
         file.empty() ? "/etc/ceph/" + cluster + ".conf" : file, std::strerror(-read));
  }
  const long timeout = std::strtol(Setting("client_mount_timeout").c_str(), nullptr, 10);
  if (timeout > 0 && timeout != kCephsMountTimeout) patience_ = std::chrono::seconds(timeout);

  for (const auto& [option, value] : kSettings) {
    Check("configure librbd for", Ceph().rados_conf_set(cluster_, option, value));
  }
}

std::string Image::Setting(const char* option) const {
  std::array<char, 4096> value{};
  return Ceph().rados_conf_get(cluster_, option, value.data(), value.size()) < 0 ? ""
                                                                                 : value.data();
}

void Image::Connect() {
  const int result = Ceph().rados_connect(cluster_);
  if (result == -EPERM || result == -EACCES) {
    Fail(EACCES, "cannot open {}: Ceph refuses the key of {}", name_, user_);
  }
  if (result == -ENOENT) {
    Fail(ENOENT, "cannot open {}: Ceph's configuration has no monitor, or no key for {} in {}",
         name_, user_, Setting("keyring"));
  }
  Check("reach Ceph's monitors for", result);
}

int64_t Image::FindPool(const std::string& pool) const {
  const int64_t id = Ceph().rados_pool_lookup(cluster_, pool.c_str());
  if (id == -ENOENT) Fail(ENOENT, "cannot open {}: the cluster has no pool '{}'", name_, pool);
  Check("find the pool of", id);
  return id;
}

void Image::Create(uint64_t size_bytes, const std::string& data_pool) const {
  rbd_image_options_t options = nullptr;
  Ceph().rbd_image_options_create(&options);
  Ceph().rbd_image_options_set_uint64(options, RBD_IMAGE_OPTION_FEATURES_SET,
                                      RBD_FEATURE_EXCLUSIVE_LOCK);
  if (!data_pool.empty()) {
    Ceph().rbd_image_options_set_string(options, RBD_IMAGE_OPTION_DATA_POOL, data_pool.c_str());
  }
  const int result = Ceph().rbd_create4(pool_, image_name_.c_str(), size_bytes, options);
  Ceph().rbd_image_options_destroy(options);
  if (result == -EOPNOTSUPP || result == -EINVAL) {
    Fail(EINVAL,
         "cannot create {}: Ceph refuses the size or the pool; an erasure-coded pool can only be "
         "the data pool, and needs allow_ec_overwrites",
         name_);
  }
  if (result != -EEXIST) Check("create", result);
}

void Image::OpenImage(const Options& options) {
  FindPool(pool_name_);
  Check("open the pool of", Ceph().rados_ioctx_create(cluster_, pool_name_.c_str(), &pool_));
  std::optional<int64_t> data_pool;
  if (!options.data_pool.empty()) data_pool = FindPool(options.data_pool);
  if (options.create_bytes) Create(*options.create_bytes, options.data_pool);
  Reopen(options.mode);
  if (!OnlyReads(options.mode)) RequireOurSettings();
  if (data_pool && Ceph().rbd_get_data_pool_id(image_) != *data_pool) {
    Fail(EINVAL, "{} exists, and its data is not in the pool '{}'", name_, options.data_pool);
  }
}

void Image::RequireOurSettings() const {
  std::vector<rbd_config_option_t> options;
  int count = 0;
  int result = -ERANGE;
  while (result == -ERANGE) {
    options.resize(count);
    result = Ceph().rbd_config_image_list(image_, options.data(), &count);
  }
  Check("read the settings of", result);
  BOOST_SCOPE_EXIT_ALL(&) { Ceph().rbd_config_image_list_cleanup(options.data(), count); };
  for (const rbd_config_option_t& option : std::span(options).first(count)) {
    if (option.source == RBD_CONFIG_SOURCE_CONFIG) continue;
    for (const auto& [name, value] : kSettings) {
      if (std::strcmp(name, option.name) != 0 || std::strcmp(value, option.value) == 0) continue;
      Fail(EINVAL, "{} has {}={}, which is not safe; run 'rbd config image set {} {} {}'", name_,
           name, option.value, name_.substr(kPrefix.size()), name, value);
    }
  }
}

void Image::Reopen(Mode mode) {
  if (image_ != nullptr) Ceph().rbd_close(std::exchange(image_, nullptr));
  rbd_image_t image = nullptr;
  const int result = (OnlyReads(mode) ? Ceph().rbd_open_read_only : Ceph().rbd_open)(
      pool_, image_name_.c_str(), &image, nullptr);
  if (result == -ENOENT) {
    Fail(ENOENT, "cannot open {}: the pool has no image '{}'; mkfs.epsfs --size makes one", name_,
         image_name_);
  }
  Check("open", result);
  image_ = image;
}

}  // namespace epsfs::rbd
