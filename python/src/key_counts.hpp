#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <cstdint>
#include <handoff/core/table.hpp>
#include <handoff/plugins/counter_map/counter_map.hpp>
#include <handoff/python/arguments.hpp>
#include <utility>

namespace handoff::python {

/// The most that one count, or one length, takes as encoded.
inline constexpr std::size_t max_varint_bytes = 10;

/// Counts by Python str. A str remembers its hash, so a known key is found without reading its
/// text. Keys are exact strs: nothing here runs Python code, and so nothing lets go of the GIL.
class KeyCounts {
 public:
  [[nodiscard]] bool empty() const { return counts_.empty(); }

  /// An upper bound of the encoded size.
  [[nodiscard]] std::size_t bytes() const { return bytes_; }

  /// False, with no change, if the key is not valid Unicode, is too long or does not fit `room`.
  bool add(PyObject* key, std::uint64_t amount, std::size_t max_key_bytes, std::size_t room) {
    const Probe probe{key, PyUnicode_Type.tp_hash(key)};
    const auto entry = counts_.find(probe);
    if (entry != counts_.end()) {
      Count::plus(entry->second, amount);
      return true;
    }
    Py_ssize_t length = 0;
    if (PyUnicode_AsUTF8AndSize(key, &length) == nullptr) {
      PyErr_Clear();
      return false;
    }
    const auto size = static_cast<std::size_t>(length);
    const std::size_t bytes = bytes_ + size + (2 * max_varint_bytes);
    if ((max_key_bytes != 0 && size >= max_key_bytes) || bytes > room) return false;
    counts_.emplace(Key{py::reinterpret_borrow<py::object>(key), probe.hash}, amount);
    bytes_ = bytes;
    return true;
  }

  /// Starts to load the str that add() will compare `key` with. In a large table that is a cache
  /// miss, and those of several keys can overlap.
  void prefetch(PyObject* key) const {
    constexpr std::size_t fits_cache = 4096;
    if (counts_.size() < fits_cache) return;
    const auto entry = counts_.find(Probe{nullptr, PyUnicode_Type.tp_hash(key)});
    if (entry == counts_.end()) return;
    const auto* text = reinterpret_cast<const PyASCIIObject*>(entry->first.text.ptr());
    __builtin_prefetch(text);
    __builtin_prefetch(text + 1);
  }

  /// Adds all of `other`, whose keys have passed the same checks.
  void absorb(KeyCounts other) {
    if (empty()) {
      *this = std::move(other);
      return;
    }
    make_room(counts_, other.counts_.size());  // so as not to fail half-way
    for (const auto& [key, count] : other.counts_) Count::plus(counts_[key], count);
    bytes_ += other.bytes_;
  }

  [[nodiscard]] CounterMapPlugin::Counts to_value() const {
    CounterMapPlugin::Counts value;
    value.reserve(counts_.size());
    for (const auto& [key, count] : counts_) value.emplace(text_argument(key.text, "a key"), count);
    return value;
  }

  [[nodiscard]] py::dict to_python() const {
    py::dict result;
    for (const auto& [key, count] : counts_) result[key.text] = count;
    return result;
  }

 private:
  struct Probe {
    py::handle text;  // null matches any text of that hash
    Py_hash_t hash;
  };

  struct Key {
    py::object text;
    Py_hash_t hash;
  };

  // PYTHONHASHSEED can make Python's hash known, and this table would go by only a few of its bits.
  struct Hash {
    using is_transparent = void;

    std::size_t operator()(const auto& key) const {
      return secret(static_cast<std::uint64_t>(key.hash));
    }

    handoff::detail::SecretHash<std::uint64_t> secret;
  };

  struct Equal {
    using is_transparent = void;

    bool operator()(const auto& a, const auto& b) const {
      return a.text.is(b.text) ||
             (a.hash == b.hash &&
              (!a.text || !b.text || PyUnicode_Compare(a.text.ptr(), b.text.ptr()) == 0));
    }
  };

  using Allocator = handoff::detail::HugePageAllocator<std::pair<const Key, std::uint64_t>>;

  handoff::detail::FlatMap<Key, std::uint64_t, Hash, Equal, Allocator> counts_;
  std::size_t bytes_ = 0;
};

}  // namespace handoff::python
