#pragma once

#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <map>
#include <string>
#include <string_view>

namespace handoff::detail {

/// The tags of the fields that packets have gained since the first release.
enum class Extension : std::uint8_t {
  extended = 1,  // empty: the sender takes extensions, and knows those that follow here
  acknowledgements = 2,
  erasures = 3,
  doubts = 4,
  reads = 5,
  marks = 6,
  retry = 9,
};

/// The end of a packet: fields that are each a tag, a length and that many bytes. A receiver skips
/// the tags that it does not know.
class Extensions {
 public:
  /// Sets a field, to the encodings of `values` one after another.
  template <class... Values>
  void put(Extension tag, const Values&... values) {
    std::string& bytes = fields_[number(tag)];
    bytes.clear();
    if constexpr (sizeof...(values) > 0) {
      OutputArchive archive(bytes);
      archive(values...);
    }
  }

  [[nodiscard]] bool has(Extension tag) const { return fields_.contains(number(tag)); }

  /// False if the field is absent. What follows `values` in it is left for later releases.
  template <class... Values>
  bool read(Extension tag, Values&... values) const {
    const auto field = fields_.find(number(tag));
    if (field == fields_.end()) return false;
    InputArchive archive(field->second);
    archive(values...);
    return true;
  }

  /// With `extended` clear, nothing is written: the first release refuses any extension.
  void write(OutputArchive& archive, bool extended) const {
    if (!extended) return;
    archive.varint(number(Extension::extended));
    archive.varint(0);
    for (const auto& [tag, bytes] : fields_) archive(tag, bytes);
  }

  /// Takes the rest of a packet, and returns whether it is marked as `extended`. Tags ascend from
  /// 1, so that a set of fields has one encoding.
  bool parse(InputArchive& archive) {
    bool extended = false;
    for (std::uint64_t last = 0; archive.remaining() > 0;) {
      const std::uint64_t tag = archive.varint();
      if (tag <= last) InputArchive::fail("a packet's extension tags do not ascend from 1");
      last = tag;
      const std::string_view bytes = archive.raw(archive.length());
      if (tag == number(Extension::extended)) {
        extended = true;
      } else if (extended && tag <= max_kept) {
        fields_.emplace_hint(fields_.end(), tag, bytes);
      }
    }
    return extended;
  }

 private:
  // So that a packet of many tiny fields cannot take far more memory than its size.
  static constexpr std::uint64_t max_kept = 63;

  static constexpr std::uint64_t number(Extension tag) { return static_cast<std::uint64_t>(tag); }

  std::map<std::uint64_t, std::string> fields_;
};

}  // namespace handoff::detail
