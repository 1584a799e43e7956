#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/sim/inspect.hpp>
#include <handoff/sim/model.hpp>
#include <string>
#include <utility>

namespace handoff::detail {

/// What a model's erasures and its restore mean for one node. An erasure's id is its index.
template <HandoffMonoid M>
class ModelOperator {
  using V = Value<M>;

 public:
  ModelOperator(M monoid, const Model<V>& model) : monoid_(std::move(monoid)), model_(&model) {}

  [[nodiscard]] bool acts() const {
    return !model_->erasures.empty() || model_->restoring || abandons();
  }
  [[nodiscard]] bool abandons() const { return !model_->abandoning.empty(); }

  /// The restored root takes the lost one's place in the topology, under this id.
  [[nodiscard]] Id heir() const { return model_->restoring.value_or(Id()).str() + "-restored"; }

  [[nodiscard]] std::size_t place_of(const Id& id) const {
    return model_->topology.index_of(model_->restoring && id == heir() ? *model_->restoring : id);
  }

  void erase(Node<M>& node, std::uint32_t which) const {
    node.erase(which, model_->erasures[which].second);
  }

  /// A node meets the restored root, and a server forgets the lost one.
  void meet_heir(Node<M>& node) const {
    if (node.id() != heir()) node.link({heir(), 0});
    if (node.tier() == client_tier) {
      node.prefer(heir());
    } else {
      node.forget(model_->restoring.value_or(Id()));
    }
  }

  /// What will be left of a value that `node` holds, once it has applied every erasure.
  [[nodiscard]] V surviving(const Node<M>& node, V value) const {
    for (std::size_t id = 0; id < model_->erasures.size(); ++id) {
      if (NodeInspector::erasures(node).knows(id)) continue;
      if (auto rest = without(monoid_, value, model_->erasures[id].second))
        value = std::move(*rest);
    }
    return value;
  }

  /// The same for all that it holds. These states conserve the updates that are to survive.
  [[nodiscard]] State<M> surviving(const Node<M>& node) const {
    State<M> state = node.state();
    for (V* value : {&state.own, &state.val}) *value = surviving(node, *value);
    for (auto& token : state.tokens.own) token.value = surviving(node, token.value);
    for (auto& [dst, tokens] : state.tokens.cached) {
      for (auto& [src, token] : tokens) token.value = surviving(node, token.value);
    }
    return state;
  }

 private:
  M monoid_;
  const Model<V>* model_;
};

}  // namespace handoff::detail
