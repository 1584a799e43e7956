#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <handoff/algebra/timed.hpp>
#include <handoff/codec/layout.hpp>
#include <handoff/core/messages.hpp>
#include <handoff/host/migration/history.hpp>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace handoff {

/// What a migration did, or in a dry run would do.
struct Migration {
  std::string old_type;            ///< the file's signature before
  std::string new_type;            ///< and afterwards
  std::vector<std::string> steps;  ///< one line for each change; none if it had been made already
  std::vector<std::string> notes;  ///< what else the operator should know
};

/// Fields keep their data by name, and a field that only the new type has starts at zero. These
/// are the exceptions. A name is a dotted path, or any end of one that no other field shares.
struct MigrateOptions {
  std::map<std::string, std::string> rename{};  ///< from the old type's name to the new type's
  std::vector<std::string> drop{};              ///< fields of the old type
  std::string into{};             ///< the field of a new record that takes what stood in its place
  bool dry_run = false;           ///< only say what would be done
  std::string type_name{};        ///< what status and errors call the new type
  std::optional<WallTime> now{};  ///< to check a window that gains a step; by default, the clock's
  /// Is told what will be done, once all is checked and before anything changes. It may throw.
  std::function<void(const Migration&)> announce{};
};

namespace detail {

/// A type's parts, with their paths.
class TypeTree {
 public:
  struct Part {
    const Layout* layout;
    Part* parent;
    std::string path;
    std::vector<Part*> parts{};
    Part* partner = nullptr;  // in the other type
    std::uint64_t id = 0;     // of a member

    /// The nearest container around it, if any.
    [[nodiscard]] const Part* container() const {
      return parent == nullptr || parent->layout->is_container() ? parent : parent->container();
    }

    [[nodiscard]] Part* field(std::string_view name) const {
      const auto named = [&](const Part* part) { return part->layout->field == name; };
      const auto found = std::ranges::find_if(parts, named);
      return found == parts.end() ? nullptr : *found;
    }

    [[nodiscard]] bool has_partner_within() const {
      return partner != nullptr || std::ranges::any_of(parts, &Part::has_partner_within);
    }

    [[nodiscard]] std::string name() const { return quote(printable(path)); }
    [[nodiscard]] std::string subject() const {
      return path.empty() ? "the value" : "field " + name();
    }
  };

  TypeTree(const Layout& layout, const char* which) : which_(which) { add(layout, nullptr, 0); }
  TypeTree(const TypeTree&) = delete;
  TypeTree& operator=(const TypeTree&) = delete;

  Part& root() { return parts_.front(); }

  /// Each before its own parts, as collect_ids lists members.
  std::deque<Part>& all() { return parts_; }

  Part& find(const std::string& name, const char* use) {
    std::vector<Part*> fields;
    std::vector<Part*> exact;
    std::vector<Part*> ending;
    for (Part& part : parts_) {
      if (part.layout->field.empty()) continue;
      fields.push_back(&part);
      if (part.path == name) exact.push_back(&part);
      if (part.path.ends_with('.' + name)) ending.push_back(&part);
    }
    const std::vector<Part*>& found = exact.empty() ? ending : exact;
    if (found.size() == 1) return *found.front();
    const auto listed = [](const std::vector<Part*>& parts) {
      return printable(list_text(parts, [](const Part* part) { return part->name(); }));
    };
    std::string fault =
        std::string(use) + " names " + quote(printable(name)) + ", but the " + which_;
    if (!found.empty()) {
      fault += " type has several such fields: use one of " + listed(found);
    } else {
      fault += fields.empty() ? " type has no fields" : " type has only " + listed(fields);
    }
    throw std::invalid_argument(fault);
  }

  static void collect(const Part& part, Members& members) {
    const Layout& layout = *part.layout;
    if (!layout.is_record()) {
      members.push_back({part.id, layout.label(), layout.signature, layout.zero, {}});
    }
    for (const Part* inner : part.parts) {
      collect(*inner, layout.is_record() ? members : members.back().inner);
    }
  }

 private:
  Part* add(const Layout& layout, Part* parent, std::size_t depth) {
    require(depth <= Member::max_depth, "a type that is nested over 100 deep cannot be migrated");
    std::string path = parent == nullptr ? "" : parent->path;
    if (!path.empty() && !layout.field.empty()) path += '.';
    Part& part = parts_.emplace_back(Part{&layout, parent, path + layout.field});
    for (const Layout& inner : layout.parts) part.parts.push_back(add(inner, &part, depth + 1));
    return &part;
  }

  const char* which_;
  std::deque<Part> parts_;
};

/// Finds the place of each part of an old type in a new one. The map that results only copies,
/// forgets and adds zeros, field by field, so it keeps 0, ⊕ and ⊔. For anything else the
/// constructor throws std::invalid_argument.
class MigrationPlan {
  using Part = TypeTree::Part;

 public:
  MigrationPlan(const Layout& old_type, const Layout& new_type, const MigrateOptions& options)
      : old_(old_type, "old"), new_(new_type, "new") {
    for (const std::string& name : options.drop) dropped_.push_back(&old_.find(name, "drop"));
    for (const auto& [name, target] : options.rename) {
      const Part& field = old_.find(name, "rename");
      require(!is_dropped(field) && renamed_.try_emplace(&field, target).second,
              field.subject() + " is named twice in rename and drop");
    }
    if (!options.into.empty()) into_ = &new_.find(options.into, "into");
    match(old_.root(), &new_.root());
    if (into_ != nullptr) {
      refuse("nothing in the old type stands where the record of " + into_->subject() + " does");
    }
    note_additions(new_.root());
    // As when a monoid gains the promise `monotone`, which changes the signature of a map of it.
    if (steps_.empty()) steps_.emplace_back("store the same data under the new signature");
  }

  /// One line for each change.
  [[nodiscard]] const std::vector<std::string>& steps() const { return steps_; }

  [[nodiscard]] bool gives_a_step() const { return gives_a_step_; }

  /// Adds the new type to a history that is empty or ends with the old one.
  void extend(History& history, const std::string& old_name, const std::string& new_name) {
    std::vector<Generation>& generations = history.generations;
    std::uint64_t last_id = 0;
    if (generations.empty()) generations.push_back(numbered(old_, old_name, last_id));
    const std::vector<std::uint64_t> ids = generations.back().ids();
    auto id = ids.begin();
    for (Part& part : old_.all()) {
      if (!part.layout->is_record() && id != ids.end()) part.id = *id++;
    }
    require(numbered(old_, old_name, last_id).ids() == ids && id == ids.end(),
            "the old type has the file's signature, but is made of other parts");
    for (const Generation& each : generations) {
      for (const std::uint64_t used : each.ids()) last_id = std::max(last_id, used);
    }
    for (Part& part : new_.all()) part.id = part.partner == nullptr ? 0 : part.partner->id;
    Generation next = numbered(new_, new_name, last_id);
    for (const Generation& each : generations) require_same_meaning(each, next);
    generations.push_back(std::move(next));
  }

 private:
  [[noreturn]] static void refuse(const std::string& reason) {
    throw std::invalid_argument(reason);
  }

  static Generation numbered(TypeTree& tree, const std::string& name, std::uint64_t& last_id) {
    for (Part& part : tree.all()) {
      if (!part.layout->is_record() && part.id == 0) part.id = ++last_id;
    }
    const Layout& type = *tree.root().layout;
    Generation generation{name, type.signature, type.monotone, {}};
    TypeTree::collect(tree.root(), generation.members);
    return generation;
  }

  /// A client is known only by its fingerprint.
  static void require_same_meaning(const Generation& earlier, const Generation& next) {
    if (earlier.signature != next.signature) return;
    std::uint64_t place = 0;
    for (const std::uint64_t source : next.sources_in(earlier)) {
      ++place;
      require(source == 0 || source == place,
              "the file had the new type before, with its data in other fields, and clients of "
              "that time could not be told from new ones: choose another name for a field");
    }
  }

  [[nodiscard]] bool is_dropped(const Part& part) const {
    return std::ranges::count(dropped_, &part) > 0;
  }

  [[nodiscard]] std::string new_name_of(const Part& field) const {
    const auto renamed = renamed_.find(&field);
    return renamed == renamed_.end() ? field.layout->field : renamed->second;
  }

  /// Whether `to` is the record that is put around `from`.
  [[nodiscard]] bool wraps(const Part& from, const Part& to) const {
    const Part* step = into_;
    while (step != nullptr && step->parent != &to) {
      step = step->parent != nullptr && step->parent->layout->is_record() ? step->parent : nullptr;
    }
    if (step == nullptr || !to.layout->is_record()) return false;
    const auto leads_there = [&](const Part* field) {
      const std::string name = new_name_of(*field);
      return !is_dropped(*field) && (name == step->layout->field || name == step->path);
    };
    return step == into_ || !from.layout->is_record() ||
           std::ranges::none_of(from.parts, leads_there);
  }

  void match(Part& from, Part* to) {
    if (wraps(from, *to)) {
      to = std::exchange(into_, nullptr);
      steps_.push_back("put " + from.subject() + " into field " + to->name());
    }
    if (to->partner != nullptr) {
      refuse(to->partner->subject() + " and " + from.subject() + " would both become " +
             to->name() + ": rename or drop one");
    }
    if (const auto& untimed = to->layout->untimed;
        untimed && untimed->label == from.layout->label()) {
      gives_a_step_ = true;
      steps_.push_back("give " + from.subject() + " a step, as " + to->layout->label() +
                       ": its buckets keep their numbers, and expire by the roots' clocks");
    } else {
      require_alike(from, *to);
    }
    from.partner = to;
    to->partner = &from;
    if (from.layout->is_container()) match(*from.parts.front(), to->parts.front());
    if (from.layout->is_record()) match_fields(from, to, nullptr);
  }

  /// `to` is null within a field that has no place in the new type, of which `lost` is the
  /// outermost unless it is dropped. Fields within it may still be renamed out of it.
  void match_fields(const Part& from, const Part* to, const Part* lost) {
    std::vector<std::ptrdiff_t> order;
    for (Part* field : from.parts) {
      Part* target = is_dropped(*field) ? nullptr : target_of(*field, to);
      if (target == nullptr) {
        leave_behind(*field, to == nullptr ? lost : field);
        continue;
      }
      if (to != nullptr && target->parent == to) {
        order.push_back(std::ranges::find(to->parts, target) - to->parts.begin());
      }
      match(*field, target);
    }
    if (!std::ranges::is_sorted(order)) {
      steps_.push_back("reorder the fields" + (to->path.empty() ? "" : " of " + to->name()));
    }
  }

  void leave_behind(const Part& part, const Part* lost) {
    if (is_dropped(part)) {
      steps_.push_back("drop " + part.subject() + ", and all its data");
      lost = nullptr;
    }
    if (lost != nullptr && !part.layout->is_record()) {
      refuse(lost->subject() + " is not in the new type: rename it, or drop it and lose its data");
    }
    match_fields(part, nullptr, lost);
  }

  Part* target_of(const Part& field, const Part* record) {
    const std::string name = new_name_of(field);
    Part* target = record == nullptr ? nullptr : record->field(name);
    if (!renamed_.contains(&field)) return target;
    if (target == nullptr) target = &new_.find(name, "rename");
    const Part* around = field.container();
    if (around == nullptr ? target->container() != nullptr
                          : around->partner == nullptr || around->partner != target->container()) {
      refuse(field.subject() + " cannot become " + target->name() +
             ": a field cannot enter or leave a map or a window");
    }
    steps_.push_back("rename " + field.subject() + " to " + target->name());
    return target;
  }

  static void require_alike(const Part& from, const Part& to) {
    const Layout& a = *from.layout;
    const Layout& b = *to.layout;
    if (a.is_record() ? b.is_record() : !b.is_record() && a.label() == b.label()) return;
    const auto name = [](const Layout& layout) {
      return layout.signature.substr(0, layout.signature.find('('));
    };
    std::string reason = "the two add and join in different ways";
    if (b.is_record()) {
      reason = "use into, to say which field takes it";
    } else if (a.is_record()) {
      reason = "a record stays a record, even of one field";
    } else if (name(a) == name(b)) {
      reason = name(a) == "window" ? "another window would have kept other buckets"
                                   : "its values have a meaning only under their own parameters";
    }
    if (!b.is_record() && !from.path.empty()) reason += ". Drop the field to start it anew";
    refuse(from.subject() + " cannot change from " + printable(a.label(), 200) + " to " +
           printable(b.label(), 200) + ": " + reason);
  }

  void note_additions(const Part& part) {
    if (!part.has_partner_within()) {
      steps_.push_back("add " + part.subject() + ": " + printable(part.layout->signature, 200) +
                       ", starting at zero");
      return;
    }
    for (const Part* inner : part.parts) note_additions(*inner);
  }

  TypeTree old_;
  TypeTree new_;
  std::vector<const Part*> dropped_;
  std::map<const Part*, std::string> renamed_;
  Part* into_ = nullptr;  // until it has been matched
  std::vector<std::string> steps_;
  bool gives_a_step_ = false;
};

}  // namespace detail
}  // namespace handoff
