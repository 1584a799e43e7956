#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/codec/layout.hpp>
#include <string>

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

inline bool rewrite_pair(InputArchive& in, std::string& out, const Layout::Rewrite& inner) {
  const bool first = inner(in, out);
  return inner(in, out) || first;
}

}  // namespace handoff::detail
