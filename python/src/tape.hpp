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

/// Nothing, if the monoid cannot encode `x`. That must not end a run which never had to send it.
inline std::optional<std::string> try_encode(const AnyMonoid& monoid, const AnyValue& x) {
  try {
    return handoff::encode_value(monoid, x);
  } catch (const py::error_already_set& error) {
    if (!error.matches(PyExc_Exception)) throw;
    return std::nullopt;
  } catch (const std::exception&) {
    return std::nullopt;
  }
}

/// Calls `sink` with each chunk of updates, or once with None if one cannot be encoded.
class TapeWriter {
 public:
  TapeWriter(AnyMonoid monoid, py::object sink)
      : monoid_(std::move(monoid)), sink_(std::move(sink)) {}

  void write(const AnyValue& update) {
    constexpr std::size_t chunk_bytes = 1 << 16;
    if (sink_.is_none()) return;
    if (const auto bytes = try_encode(monoid_, update)) {
      OutputArchive archive(chunk_);
      archive(*bytes);
      if (chunk_.size() >= chunk_bytes) flush();
    } else {
      chunk_.clear();
      call_python(std::exchange(sink_, py::none()), py::none());
    }
  }

  void flush() {
    if (!chunk_.empty()) call_python(sink_, py::bytes(chunk_));
    chunk_.clear();
  }

 private:
  AnyMonoid monoid_;
  py::object sink_;
  std::string chunk_;
};

/// Takes the updates from an iterator of chunks.
class TapeReader {
 public:
  TapeReader(AnyMonoid monoid, py::object chunks)
      : monoid_(std::move(monoid)), chunks_(std::move(chunks)) {}

  /// Nothing at the end.
  std::optional<AnyValue> read() {
    if (left_ == 0) {
      const py::object chunk = next_item(chunks_);
      if (!chunk) return std::nullopt;
      chunk_ = chunk.cast<std::string>();
      left_ = chunk_.size();
    }
    InputArchive archive(std::string_view(chunk_).substr(chunk_.size() - left_));
    const std::string_view bytes = archive.raw(archive.length());
    left_ = archive.remaining();
    return handoff::decode_value(monoid_, bytes);
  }

 private:
  AnyMonoid monoid_;
  py::object chunks_;
  std::string chunk_;
  std::size_t left_ = 0;
};

}  // namespace handoff::python
