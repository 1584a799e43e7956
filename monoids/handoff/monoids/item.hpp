#pragma once

#include <compare>
#include <concepts>
#include <cstdint>
#include <handoff/codec/archive.hpp>
#include <handoff/core/errors.hpp>
#include <handoff/core/text.hpp>
#include <handoff/monoids/exact_number.hpp>
#include <stdexcept>
#include <string>
#include <string_view>

namespace handoff {

enum class ItemKind : std::uint8_t { number, text, bytes };

/// A number, text or bytes, which reads back as what it was. Use it as TypedItem or ItemView.
///
/// Numbers sort first, by value; then text and then bytes, each by its unsigned bytes.
template <class String>
class BasicItem {
 public:
  BasicItem() = default;

  // NOLINTBEGIN(google-explicit-constructor): it stands in for any item
  template <std::convertible_to<ExactNumber> Number>
  BasicItem(Number number) : number_(number) {}

  /// Throws std::invalid_argument unless the text is UTF-8.
  template <std::convertible_to<std::string_view> Text>
  BasicItem(const Text& text) : string_(std::string_view(text)), kind_(ItemKind::text) {
    detail::require(is_utf8(string_), "an item that is text must be UTF-8; give others as bytes");
  }

  template <class Other>
  BasicItem(const BasicItem<Other>& other)
      : string_(other.string()), number_(other.number()), kind_(other.kind()) {}
  // NOLINTEND(google-explicit-constructor)

  static BasicItem bytes(std::string_view bytes) {
    BasicItem item;
    item.string_ = bytes;
    item.kind_ = ItemKind::bytes;
    return item;
  }

  [[nodiscard]] ItemKind kind() const { return kind_; }

  /// 0 for text and bytes.
  [[nodiscard]] ExactNumber number() const { return number_; }

  /// The text or the bytes; empty for a number.
  [[nodiscard]] std::string_view string() const { return string_; }

  /// For display: text is quoted and escaped.
  [[nodiscard]] std::string str() const {
    if (kind_ == ItemKind::number) return number_.str();
    return (kind_ == ItemKind::bytes ? "b" : "") + quote(string_);
  }

  friend std::weak_ordering operator<=>(const BasicItem& a, const BasicItem& b) {
    if (a.kind_ != b.kind_) return a.kind_ <=> b.kind_;
    if (a.kind_ == ItemKind::number) return a.number_ <=> b.number_;
    return a.string() <=> b.string();
  }

  friend bool operator==(const BasicItem& a, const BasicItem& b) { return std::is_eq(a <=> b); }

  void write(OutputArchive& archive) const {
    if (kind_ == ItemKind::number) {
      number_.write(archive);
      return;
    }
    archive.fixed(kind_ == ItemKind::text ? text_form : bytes_form, 1);
    archive.varint(string_.size());
    archive.raw(string_);
  }

  static BasicItem read(InputArchive& archive) {
    const std::uint64_t form = archive.fixed(1);
    if (form == text_form) return archive.raw(archive.length());
    if (form == bytes_form) return bytes(archive.raw(archive.length()));
    return ExactNumber::read(archive, form);
  }

 private:
  static constexpr std::uint64_t text_form = ExactNumber::forms;
  static constexpr std::uint64_t bytes_form = text_form + 1;

  String string_;
  ExactNumber number_;
  ItemKind kind_ = ItemKind::number;
};

/// An item that owns its text or bytes, as results do.
using TypedItem = BasicItem<std::string>;

/// An item as a parameter. Like a std::string_view, it must not outlive what it was made from.
using ItemView = BasicItem<std::string_view>;

namespace detail {

/// An item that names something. 3.0, as from a column with gaps, is 3; a fraction is refused.
inline ItemView identifier(ItemView item) {
  if (item.number().is_integer()) return item;
  const ExactNumber number = item.number().simplest();
  if (number.is_integer()) return number;
  throw std::invalid_argument("an item must be text, bytes or an integer of 64 bits, not " +
                              item.str());
}

inline ItemView read_identifier(InputArchive& archive) {
  const ItemView item = ItemView::read(archive);
  if (!item.number().is_integer()) InputArchive::fail("an item is a float");
  return item;
}

}  // namespace detail
}  // namespace handoff
