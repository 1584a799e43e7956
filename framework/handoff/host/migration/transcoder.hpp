#pragma once

#include <algorithm>
#include <boost/container/small_vector.hpp>
#include <cstddef>
#include <functional>
#include <handoff/codec/envelope.hpp>
#include <handoff/codec/layout.hpp>
#include <handoff/host/migration/history.hpp>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// The bytes of a value of one type, as those of another type of the same history.

namespace handoff::detail {

/// The code that reads members. A member that a migration kept is in the present type, so an
/// earlier type is needed only for what was dropped.
class MemberReaders {
 public:
  struct Reader {
    std::function<bool(InputArchive&)> skip;
    Layout::RewriteEach rewrite_each{};
  };

  void add(const Layout& layout) {
    leaves_.try_emplace(layout.signature, Reader{layout.skip});
    if (layout.is_container()) containers_[layout.label()].rewrite_each = layout.rewrite_each;
    if (const auto& untimed = layout.untimed) {
      containers_[untimed->label].rewrite_each = layout.rewrite_each;
      conversions_[{untimed->label, layout.label()}] = untimed->from;
      conversions_[{layout.label(), untimed->label}] = untimed->to;
    }
    for (const Layout& part : layout.parts) add(part);
  }

  [[nodiscard]] const Reader* find(const Member& member) const {
    const auto& readers = member.inner.empty() ? leaves_ : containers_;
    const auto found = readers.find(member.label);
    return found == readers.end() ? nullptr : &found->second;
  }

  /// For a container whose label a migration has changed.
  [[nodiscard]] const Layout::RewriteEach& conversion(const Member& from, const Member& to) const {
    const auto found = conversions_.find({from.label, to.label});
    if (found == conversions_.end()) {
      throw DecodeError("damaged rows: the history of types has a change that no migration makes");
    }
    return found->second;
  }

  /// The first member, at any depth, that cannot be read; or null.
  [[nodiscard]] const Member* missing(const Members& members) const {
    for (const Member& member : members) {
      if (const Member* found = find(member) == nullptr ? &member : missing(member.inner)) {
        return found;
      }
    }
    return nullptr;
  }

 private:
  std::map<std::string, Reader> leaves_;
  std::map<std::string, Reader> containers_;
  std::map<std::pair<std::string, std::string>, Layout::RewriteEach> conversions_;
};

/// Keeps the members that `from` and `to` share, and makes the others of `to` zero.
class Transcoder {
 public:
  /// None of `from` may be missing from `readers`.
  Transcoder(const Members& from, const Members& to, const MemberReaders& readers) {
    for (const Member& member : from) {
      Source& source = sources_.emplace_back(Source{*readers.find(member), {}});
      if (member.inner.empty()) continue;
      const auto target = std::ranges::find(to, member.id, &Member::id);
      if (target != to.end() && target->label != member.label) {
        source.reader.rewrite_each = readers.conversion(member, *target);
      }
      source.inner = Transcoder(member.inner, target == to.end() ? Members() : target->inner,  //
                                readers);
    }
    for (const Member& member : to) {
      const auto source = std::ranges::find(from, member.id, &Member::id);
      targets_.push_back({static_cast<std::size_t>(source - from.begin()), member.zero});
    }
  }

  /// A Layout::Rewrite.
  bool operator()(InputArchive& in, std::string& out) const {
    std::string scratch;
    boost::container::small_vector<Piece, 8> pieces;
    for (const Source& source : sources_) {
      const std::size_t start = scratch.size();
      const bool nonzero = source.read(in, scratch);
      pieces.push_back({start, scratch.size() - start, nonzero});
    }
    bool nonzero = false;
    for (const Target& target : targets_) {
      if (target.source < pieces.size()) {
        const Piece& piece = pieces[target.source];
        out.append(scratch, piece.start, piece.size);
        nonzero = nonzero || piece.nonzero;
      } else {
        out += target.zero;
      }
    }
    // An added field may make each of many small entries large.
    if (out.size() > default_max_bytes) throw DecodeError("a value of the new type exceeds 1 GiB");
    return nonzero;
  }

 private:
  struct Source {
    MemberReaders::Reader reader;
    Layout::Rewrite inner;

    bool read(InputArchive& in, std::string& out) const {
      if (inner) return reader.rewrite_each(in, out, inner);
      const std::string_view start = in.raw(0);
      const bool nonzero = reader.skip(in);
      out.append(start.begin(), in.raw(0).begin());
      return nonzero;
    }
  };

  struct Target {
    std::size_t source;  // past the end if there is none
    std::string zero;
  };

  struct Piece {
    std::size_t start;
    std::size_t size;
    bool nonzero;
  };

  std::vector<Source> sources_;
  std::vector<Target> targets_;
};

/// Stands in for the monoid of a packet, so that the packet's own codec finds its values. Each is
/// transcoded as it is loaded, and held as the bytes to save.
struct TranscodedValues {
  using value_type = std::string;

  const Transcoder* transcoder;

  static constexpr std::string_view name() { return "an earlier type"; }
  static value_type zero() { return {}; }  // NOLINT(modernize-use-string-view): it must own
  static void plus(std::string& /*x*/, const std::string& /*y*/) { refuse(); }
  static void join(std::string& /*x*/, const std::string& /*y*/) { refuse(); }
  void load(InputArchive& archive, std::string& x) const { (*transcoder)(archive, x); }
  static void save(OutputArchive& archive, const std::string& x) { archive.raw(x); }

 private:
  [[noreturn]] static void refuse() { throw std::logic_error("bytes cannot be combined"); }
};

}  // namespace handoff::detail
