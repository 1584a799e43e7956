#pragma once

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <handoff/host/store_opening.hpp>
#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>
#include <vector>

namespace handoff::detail {

/// The system calls on a store's files. Both shells use it, so it needs neither Asio nor SQLite.
class StoreFiles final : public FileAccess {
 public:
  explicit StoreFiles(const std::string& name) : path_(resolved(name).string()) {}
  StoreFiles(const StoreFiles&) = delete;
  StoreFiles& operator=(const StoreFiles&) = delete;
  ~StoreFiles() override { close(true); }

  [[nodiscard]] const std::string& path() const { return path_; }

  /// A forked child shares the lock. So the owner must `unlock` it, and the child must not.
  void close(bool unlock) {
    if (lock_ < 0) return;
    if (unlock) ::flock(lock_, LOCK_UN);
    ::close(std::exchange(lock_, -1));
  }

  std::optional<Facts> find(const char* suffix) override {
    struct stat status{};
    if (::stat((path_ + suffix).c_str(), &status) != 0) {
      require(errno == ENOENT);
      return std::nullopt;
    }
    return Facts{S_ISDIR(status.st_mode), static_cast<std::uint64_t>(status.st_size),
                 status.st_nlink};
  }

  bool lock() override {
    // NOLINTNEXTLINE(bugprone-signed-bitwise): POSIX's flags are signed
    lock_ = ::open((path_ + StoreFormat::lock_suffix).c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0644);
    require(lock_ >= 0);
    if (::flock(lock_, LOCK_EX | LOCK_NB) == 0) return true;
    require(errno == EWOULDBLOCK);
    return false;
  }

  std::string read_lock(std::size_t max_bytes) override {
    std::string bytes(max_bytes, '\0');
    const ssize_t size = ::pread(lock_, bytes.data(), max_bytes, 0);
    require(size >= 0);
    bytes.resize(static_cast<std::size_t>(size));
    return bytes;
  }

  void empty_lock() override { require(::ftruncate(lock_, 0) == 0); }

  void write_watermark(std::string_view bytes) const {
    require(::pwrite(lock_, bytes.data(), bytes.size(), 0) >= 0);
  }

  /// The most there can be, where the file system does not tell.
  [[nodiscard]] std::uint64_t free_bytes() const {
    std::error_code ignored;
    const std::filesystem::space_info space = std::filesystem::space(path_, ignored);
    return space.capacity == 0 ? std::numeric_limits<std::uint64_t>::max() : space.available;
  }

  /// SMB and FUSE cannot sync a folder, and a folder that takes new files need not be readable.
  void sync_folder() override {
    // NOLINTNEXTLINE(bugprone-signed-bitwise): POSIX's flags are signed
    const int fd = ::open(std::filesystem::path(path_).parent_path().c_str(), O_RDONLY | O_CLOEXEC);
    const int error = fd >= 0 && ::fsync(fd) == 0 ? 0 : errno;
    if (fd >= 0) ::close(fd);
    for (const int harmless : {0, EINVAL, ENOTSUP, ENOSYS, EACCES}) {
      if (error == harmless) return;
    }
    throw StoreError(std::generic_category().message(error));
  }

  void pin(const char* suffix, const char* description) override {
    Pinned file{path_ + suffix, description};
    require(::stat(file.path.c_str(), &file.opened) == 0);
    pinned_.push_back(std::move(file));
  }

  /// Before each commit, since SQLite goes on writing to a file that has lost its name.
  void require_in_place() const {
    for (const Pinned& file : pinned_) {
      const int error = file.fault();
      if (error == 0) continue;
      throw StoreError(file.description +
                       (error == ENOENT
                            ? " was deleted or moved while it was in use"
                            : " is out of reach: " + std::generic_category().message(error)));
    }
  }

  /// SQLite does not empty the log into a file that was moved, which would then lack its last
  /// commits. But if the lock file has gone too, the log may be another process's by now.
  [[nodiscard]] bool needs_checkpoint() const {
    const auto in_place = [this](const char* suffix) {
      return std::ranges::any_of(pinned_, [&](const Pinned& file) {
        return file.path == path_ + suffix && file.fault() == 0;
      });
    };
    return !in_place("") && in_place(StoreFormat::lock_suffix);
  }

 private:
  struct Pinned {
    std::string path;
    std::string description;
    struct stat opened{};

    [[nodiscard]] int fault() const {
      struct stat found{};
      if (::stat(path.c_str(), &found) != 0) return errno;
      return found.st_dev == opened.st_dev && found.st_ino == opened.st_ino ? 0 : ENOENT;
    }
  };

  /// Every name of a file must lead to one lock, so links are followed.
  static std::filesystem::path resolved(const std::filesystem::path& name, int links = 0) {
    detail::require(!name.empty() && name.native().find('\0') == std::string::npos,
                    "the data file's name is empty, or has a null byte");
    if (links > 40) throw StoreError(std::generic_category().message(ELOOP));
    try {
      std::filesystem::path path =
          weakly_canonical(absolute(name.has_filename() ? name : name.parent_path()));
      // A link to a file that is yet to be made.
      return is_symlink(path) ? resolved(path.parent_path() / read_symlink(path), links + 1) : path;
    } catch (const std::filesystem::filesystem_error& error) {
      throw StoreError(error.code().message());
    }
  }

  static void require(bool succeeded) {
    if (!succeeded) throw StoreError(std::generic_category().message(errno));
  }

  std::string path_;
  int lock_ = -1;
  std::vector<Pinned> pinned_;
};

}  // namespace handoff::detail
