#pragma once

#include <cstdint>
#include <handoff/monoids/count.hpp>
#include <handoff/monoids/map_of.hpp>
#include <handoff/node/memory_store.hpp>
#include <handoff/sim/inspect.hpp>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "input.hpp"

namespace handoff::fuzz {

/// A node whose index and blocks say anything, under sound checksums. It may refuse them as it
/// opens, or when it meets a leaf. If every leaf decodes, it must work.
class BlocksTrial {
  using Map = MapOf<Count>;

 public:
  explicit BlocksTrial(Input& input) : options_{.id = "a", .tier = input.below(2)} {
    options_.tuning.slice_bytes = 1 + (4 * input.below(256));
    key_ = "key" + std::to_string(input.below(10));
    disk_.write(Node<Map>({}, options_).poll({}).rows);
    put(detail::row_key(detail::RowKind::index), input.piece());
    while (!input.empty()) {
      const std::string key = detail::numbered_row_key(detail::RowKind::block, input.below(8));
      put(key, input.piece());
    }
  }

  /// Whether every leaf decoded.
  bool run() {
    std::optional<Node<Map>> node;
    if (!accepted([&] { node.emplace(Map{}, options_, disk_.rows()); })) return false;
    // Such a log has no positions left.
    if (detail::NodeInspector::packed(*node).store().end() >= std::uint64_t{1} << 61U) return false;
    const bool decodes = accepted([&] { (void)Node<Map>(*node).state(); });
    const bool works = accepted([&] { work(*node); });
    require(works || !decodes, "a node works on leaves that decode");
    return decodes;
  }

 private:
  void put(const std::string& key, std::string_view body) {
    const auto write = [&](OutputArchive& archive) {
      archive.fixed(detail::crc32(key), detail::checksum_bytes);
      archive.raw(body);
    };
    disk_.write({{key, Envelope::wrap(Kind::row, fingerprint(Map{}), write)}});
  }

  void work(Node<Map>& node) {
    const Selection some{.keys = {"k"}, .prefixes = {key_}};
    node.add(Map().of(key_, 1));
    settle(node);
    if (node.has_fetched(some)) node.look(some, [](const Value<Map>& x) { return x.size(); });
    (void)node.pending_outline();
    node.erase(1, some);
    settle(node);
    (void)Node<Map>({}, options_, disk_.rows()).state();
  }

  void settle(Node<Map>& node) {
    for (int polls = 0; node.next_deadline().value_or(Time::max()) <= Time{0}; ++polls) {
      require(polls < 100, "a node comes to rest");
      Output out = node.poll({});
      disk_.write(std::move(out.rows));
      node.stored(out.batch);
    }
  }

  NodeOptions options_;
  std::string key_;
  MemoryStore disk_;
};

inline void blocks(std::string_view bytes) {
  Input input(bytes);
  BlocksTrial(input).run();

  Input again(bytes);
  const std::string_view path = again.piece();
  const std::string_view leaf = again.rest();
  require(detail::unpack_leaf(detail::pack_leaf(leaf, path), path) == leaf,
          "a leaf unpacks to what was packed");
}

}  // namespace handoff::fuzz
