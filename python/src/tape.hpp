#pragma once

#include <pybind11/pybind11.h>

#include <cstddef>
#include <exception>
#include <handoff/python/any_monoid.hpp>
#include <handoff/python/callback.hpp>
#include <optional>
#include <string>
#include <utility>

// A run keeps its updates, encoded, so that it can be replayed whatever becomes of their source.

namespace handoff::python {

/// False if the monoid cannot encode `x`. That must not end a run which never had to send it.
inline bool try_save(const AnyMonoid& monoid, OutputArchive& archive, const AnyValue& x) {
  try {
    archive.fixed(0, 1);  // A value may take no bytes, and yet must be counted.
    handoff::save_value(monoid, archive, x);
    return true;
  } catch (const py::error_already_set& error) {
    if (!error.matches(PyExc_Exception)) throw;
    return false;
  } catch (const std::exception&) {
    return false;
  }
}

/// Calls `sink` with each chunk of updates, or once with None if one cannot be encoded.
class TapeWriter {
 public:
  TapeWriter(AnyMonoid monoid, py::object sink)
      : monoid_(std::move(monoid)), sink_(std::move(sink)) {}

  void write(const AnyValue& update) {
    constexpr std::size_t chunk_bytes = 65'536;
    if (sink_.is_none()) return;
    if (!archive_) archive_.emplace(chunk_);
    if (try_save(monoid_, *archive_, update)) {
      if (chunk_.size() >= chunk_bytes) flush();
    } else {
      chunk_.clear();
      call_python(std::exchange(sink_, py::none()), py::none());
    }
  }

  void flush() {
    if (!chunk_.empty()) call_python(sink_, py::bytes(chunk_));
    archive_.reset();
    chunk_.clear();
  }

 private:
  AnyMonoid monoid_;
  py::object sink_;
  std::string chunk_;
  std::optional<OutputArchive> archive_;  // One for each chunk: it costs more than a small update.
};

/// Takes the updates from an iterator of chunks.
class TapeReader {
 public:
  TapeReader(AnyMonoid monoid, py::object chunks)
      : monoid_(std::move(monoid)), chunks_(std::move(chunks)) {}

  /// Nothing at the end.
  std::optional<AnyValue> read() {
    if (!archive_ || archive_->remaining() == 0) {
      const py::object chunk = next_item(chunks_);
      if (!chunk) return std::nullopt;
      chunk_ = chunk.cast<std::string>();
      archive_.emplace(chunk_);
    }
    archive_->raw(1);
    return handoff::load_value(monoid_, *archive_);
  }

 private:
  AnyMonoid monoid_;
  py::object chunks_;
  std::string chunk_;
  std::optional<InputArchive> archive_;
};

}  // namespace handoff::python
