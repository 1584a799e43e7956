#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <handoff/codec/layout.hpp>
#include <map>
#include <string>
#include <utility>

// The containers' bytes, rewritten for another inner type. Each is a Layout::RewriteEach.

namespace handoff::detail {

/// A count, and as many keys with their values. An entry that becomes zero is left out.
bool rewrite_entries(InputArchive& in, std::string& out, const Layout::Rewrite& inner,
                     const auto& copy_key) {
  std::string entries;
  std::uint64_t kept = 0;
  for (std::size_t n = in.length(); n > 0; --n) {
    const std::size_t start = entries.size();
    copy_key(ByteWriter(entries));
    if (inner(in, entries)) {
      ++kept;
    } else {
      entries.resize(start);
    }
  }
  ByteWriter(out).varint(kept);
  out += entries;
  return kept > 0;
}

inline bool rewrite_map(InputArchive& in, std::string& out, const Layout::Rewrite& inner) {
  return rewrite_entries(in, out, inner, [&](ByteWriter key) {
    const std::size_t size = in.length();
    key.varint(size);
    key.raw(in.raw(size));
  });
}

inline bool rewrite_window(InputArchive& in, std::string& out, const Layout::Rewrite& inner) {
  const std::uint64_t head = in.varint();
  ByteWriter(out).varint(head);
  return rewrite_entries(in, out, inner, [&](ByteWriter age) { age.varint(in.varint()); }) ||
         head != 0;
}

/// With a step, a bucket is saved by its number, and without one by its age.
inline bool give_window_a_step(InputArchive& in, std::string& out, const Layout::Rewrite& inner) {
  const std::uint64_t head = in.varint();
  ByteWriter(out).varint(head);
  const auto number = [&](ByteWriter writer) {
    const std::uint64_t age = in.varint();
    if (age > head) InputArchive::fail("a bucket is outside its window");
    writer.varint(head - age);
  };
  return rewrite_entries(in, out, inner, number) || head != 0;
}

/// Without a step no bucket lies above the head, so the highest becomes the head. To leave it out
/// would hide it for good from a reader that fetches only changes.
inline bool take_window_step(InputArchive& in, std::string& out, const Layout::Rewrite& inner,
                             std::uint64_t size) {
  std::uint64_t head = in.varint();
  std::map<std::uint64_t, std::string> buckets;
  for (std::size_t n = in.length(); n > 0; --n) {
    const std::uint64_t number = in.varint();
    head = std::max(head, number);
    if (std::string bytes; inner(in, bytes)) buckets.emplace(number, std::move(bytes));
  }
  std::erase_if(buckets, [&](const auto& bucket) { return head - bucket.first >= size; });
  ByteWriter(out).varint(head);
  ByteWriter(out).varint(buckets.size());
  for (const auto& [number, bytes] : buckets) {
    ByteWriter(out).varint(head - number);
    out += bytes;
  }
  return head != 0 || !buckets.empty();
}

inline bool rewrite_pair(InputArchive& in, std::string& out, const Layout::Rewrite& inner) {
  const bool first = inner(in, out);
  return inner(in, out) || first;
}

}  // namespace handoff::detail
