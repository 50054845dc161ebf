#include <epsfs/batch.h>

#include "lib/session.h"

namespace epsfs {

using lib::Location;

struct WriteBatch::Steps {
  using Change = std::function<void(const Location&, std::string_view path)>;
  struct Step {
    std::string path;
    Change change;
  };

  // A batch that is new, or was moved from, has no steps.
  static WriteBatch& Add(WriteBatch& batch, std::string path, Change change) {
    if (!batch.steps_) batch.steps_ = std::make_unique<Steps>();
    batch.steps_->list.push_back({std::move(path), std::move(change)});
    return batch;
  }

  std::vector<Step> list;
};

WriteBatch::WriteBatch() = default;
WriteBatch::WriteBatch(WriteBatch&& other) noexcept = default;
WriteBatch& WriteBatch::operator=(WriteBatch&& other) noexcept = default;
WriteBatch::~WriteBatch() = default;

WriteBatch& WriteBatch::WriteFile(std::string path, std::string contents,
                                  const StatusChanges& status) {
  return Steps::Add(*this, std::move(path),
                    [contents = std::move(contents), status](auto& at, auto name) {
                      at.WriteFile(name, contents, status);
                    });
}

WriteBatch& WriteBatch::MakeDirectory(std::string path, const StatusChanges& status) {
  return Steps::Add(*this, std::move(path),
                    [status](auto& at, auto name) { at.Unpin(at.Make(name, S_IFDIR, status)); });
}

WriteBatch& WriteBatch::MakeSymlink(std::string path, std::string target,
                                    const StatusChanges& status) {
  return Steps::Add(*this, std::move(path),
                    [target = std::move(target), status](auto& at, auto name) {
                      at.Unpin(at.Make(name, S_IFLNK, status, target));
                    });
}

WriteBatch& WriteBatch::Link(std::string existing, std::string path) {
  return Steps::Add(*this, std::move(existing), [path = std::move(path)](auto& at, auto name) {
    at.Link(at.Reach(name).inode(), path);
  });
}

WriteBatch& WriteBatch::Rename(std::string from, std::string to) {
  return Steps::Add(*this, std::move(from),
                    [to = std::move(to)](auto& at, auto name) { at.Rename(name, to); });
}

WriteBatch& WriteBatch::Remove(std::string path) {
  return Steps::Add(*this, std::move(path), [](auto& at, auto name) { at.Remove(name); });
}

WriteBatch& WriteBatch::Write(std::string path, uint64_t offset, std::string bytes) {
  return Steps::Add(*this, std::move(path),
                    [offset, bytes = std::move(bytes)](auto& at, auto name) {
                      at.Follow(name).Write(offset, bytes);
                    });
}

WriteBatch& WriteBatch::Append(std::string path, std::string bytes) {
  return Steps::Add(*this, std::move(path), [bytes = std::move(bytes)](auto& at, auto name) {
    at.Follow(name).Write(std::nullopt, bytes);
  });
}

WriteBatch& WriteBatch::Resize(std::string path, uint64_t size_bytes) {
  return Steps::Add(*this, std::move(path),
                    [size_bytes](auto& at, auto name) { at.Follow(name).Resize(size_bytes); });
}

WriteBatch& WriteBatch::SetStatus(std::string path, const StatusChanges& changes) {
  return Steps::Add(*this, std::move(path),
                    [changes](auto& at, auto name) { at.Reach(name).SetStatus(changes); });
}

WriteBatch& WriteBatch::SetXattr(std::string path, std::string name, std::string value) {
  return Steps::Add(*this, std::move(path),
                    [name = std::move(name), value = std::move(value)](auto& at, auto file) {
                      at.volume().SetXattr(at.caller(), at.Reach(file).inode(), name, value);
                    });
}

WriteBatch& WriteBatch::RemoveXattr(std::string path, std::string name) {
  return Steps::Add(*this, std::move(path), [name = std::move(name)](auto& at, auto file) {
    at.volume().RemoveXattr(at.Reach(file).inode(), name);
  });
}

void Directory::Apply(const WriteBatch& batch) const {
  lib::Session::Call(*this, "", [&](const Location& at) {
    if (!batch.steps_) return;
    at.Atomically([&] {
      for (const auto& [path, change] : batch.steps_->list) {
        try {
          change(at, path);
        } catch (const Error& error) {
          Fail(error.code(), "{}: {}", path, error.what());
        }
      }
    });
  });
}

}  // namespace epsfs
