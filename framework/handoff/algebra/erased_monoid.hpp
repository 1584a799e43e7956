#pragma once

#include <any>
#include <cstddef>
#include <handoff/algebra/keyed.hpp>
#include <handoff/algebra/timed.hpp>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

// A monoid chosen at run time, so that the engine is compiled once for any number of monoids. The
// law checker and Python each extend it. codec/erase.hpp makes one from a static monoid.
//
// These types pass between Python modules: to change one, raise `abi_revision` in python/abi.hpp.

namespace handoff {

class InputArchive;
class OutputArchive;
struct Layout;

/// A value of some ErasedMonoid. One of pointer size, such as a count, needs no allocation.
///
/// It belongs to the monoid that made it. Another monoid may hold its values differently even if
/// the fingerprints agree, so values pass between monoids as bytes: see ErasedMonoid::same().
class AnyValue {
 public:
  template <class T>
  static AnyValue hold(T value) {
    AnyValue result;
    result.held_.emplace<T>(std::move(value));
    return result;
  }

  template <class T>
  [[nodiscard]] T& as() {
    return checked(std::any_cast<T>(&held_));
  }

  template <class T>
  [[nodiscard]] const T& as() const {
    return checked(std::any_cast<T>(&held_));
  }

  std::any& any() { return held_; }
  [[nodiscard]] const std::any& any() const { return held_; }

 private:
  template <class T>
  static T& checked(T* value) {
    if (value == nullptr) throw std::logic_error("a value was given to a monoid of another type");
    return *value;
  }

  std::any held_;
};

/// What stands behind an ErasedMonoid.
class ErasedInterface {
 public:
  /// What never changes, and so needs no virtual call.
  struct Traits {
    std::string name;
    std::string params;
    bool monotone = false;
    bool infallible = false;
    bool keyed = false;
    bool timed = false;
    bool expires = false;
    bool subtracts = false;   ///< `minus` may be called
    bool has_sample = false;  ///< an extension can make random updates
    bool has_bytes = true;    ///< `save` and `load` may be called
    bool load_validates = false;
    std::size_t fixed_size = 0;
  };

  explicit ErasedInterface(Traits traits) : traits_(std::move(traits)) {}
  ErasedInterface(const ErasedInterface&) = delete;
  ErasedInterface& operator=(const ErasedInterface&) = delete;
  virtual ~ErasedInterface() = default;

  [[nodiscard]] const Traits& traits() const { return traits_; }

  [[nodiscard]] virtual AnyValue zero() const = 0;
  virtual void plus(AnyValue& x, const AnyValue& y) const = 0;
  virtual void absorb(AnyValue& x, AnyValue& y) const { plus(x, y); }
  virtual void join(AnyValue& x, const AnyValue& y) const = 0;
  virtual void minus(AnyValue& x, const AnyValue& y) const = 0;
  virtual void pool(AnyValue& x, const AnyValue& y) const = 0;
  virtual void retime(AnyValue& x, Retiming& how) const = 0;
  [[nodiscard]] virtual bool equal(const AnyValue& x, const AnyValue& y) const = 0;
  [[nodiscard]] virtual bool is_zero(const AnyValue& x) const = 0;
  virtual void validate(const AnyValue& x) const = 0;
  virtual void save(OutputArchive& archive, const AnyValue& x) const = 0;
  virtual void load(InputArchive& archive, AnyValue& x) const = 0;
  virtual void lay_out(Layout& layout) const = 0;
  [[nodiscard]] virtual std::string show(const AnyValue& x) const = 0;
  virtual void leaves(const AnyValue& x, LeafWalk& walk) const = 0;
  virtual void expiring(const AnyValue& x, const AnyValue& y, LeafWalk& walk) const = 0;
  virtual void drop_expired(AnyValue& x, const AnyValue& y) const = 0;
  virtual bool copy_leaf(AnyValue& into, const AnyValue& from, std::string_view path) const = 0;
  virtual void move_leaf(AnyValue& into, AnyValue& from, std::string_view path) const = 0;

 private:
  Traits traits_;
};

/// Any monoid, with the traits, the bytes and the fingerprint of the one that it wraps.
class ErasedMonoid {
 public:
  using value_type = AnyValue;
  using validated_by_load = ErasedMonoid;
  using absorbing = ErasedMonoid;

  explicit ErasedMonoid(std::shared_ptr<const ErasedInterface> self) : self_(std::move(self)) {}

  [[nodiscard]] const ErasedInterface::Traits& traits() const { return self_->traits(); }
  [[nodiscard]] std::string_view name() const { return traits().name; }
  [[nodiscard]] const std::string& params() const { return traits().params; }
  [[nodiscard]] bool monotone() const { return traits().monotone; }
  [[nodiscard]] bool infallible() const { return traits().infallible; }
  [[nodiscard]] bool keyed() const { return traits().keyed; }
  [[nodiscard]] bool timed() const { return traits().timed; }
  [[nodiscard]] bool expires() const { return traits().expires; }
  [[nodiscard]] bool subtracts() const { return traits().subtracts; }
  [[nodiscard]] std::size_t fixed_size() const { return traits().fixed_size; }

  /// Whether `other` is a copy of this monoid, so that each may use the other's values.
  [[nodiscard]] bool same(const ErasedMonoid& other) const { return self_ == other.self_; }

  [[nodiscard]] AnyValue zero() const { return self_->zero(); }
  void plus(AnyValue& x, const AnyValue& y) const { self_->plus(x, y); }
  void absorb(AnyValue& x, AnyValue& y) const { self_->absorb(x, y); }
  void join(AnyValue& x, const AnyValue& y) const { self_->join(x, y); }
  void minus(AnyValue& x, const AnyValue& y) const { self_->minus(x, y); }
  void pool(AnyValue& x, const AnyValue& y) const { self_->pool(x, y); }
  void retime(AnyValue& x, Retiming& how) const { self_->retime(x, how); }
  [[nodiscard]] bool equal(const AnyValue& x, const AnyValue& y) const {
    return self_->equal(x, y);
  }
  [[nodiscard]] bool is_zero(const AnyValue& x) const { return self_->is_zero(x); }
  void validate(const AnyValue& x) const { self_->validate(x); }
  void save(OutputArchive& archive, const AnyValue& x) const { self_->save(archive, x); }
  void load(InputArchive& archive, AnyValue& x) const {
    self_->load(archive, x);
    if (!traits().load_validates) self_->validate(x);
  }
  void lay_out(Layout& layout) const { self_->lay_out(layout); }
  [[nodiscard]] std::string show(const AnyValue& x) const { return self_->show(x); }

  void leaves(const AnyValue& x, LeafWalk& walk) const { self_->leaves(x, walk); }
  void expiring(const AnyValue& x, const AnyValue& y, LeafWalk& walk) const {
    self_->expiring(x, y, walk);
  }
  void drop_expired(AnyValue& x, const AnyValue& y) const { self_->drop_expired(x, y); }
  bool copy_leaf(AnyValue& into, const AnyValue& from, std::string_view path) const {
    return self_->copy_leaf(into, from, path);
  }
  void move_leaf(AnyValue& into, AnyValue& from, std::string_view path) const {
    self_->move_leaf(into, from, path);
  }

 protected:
  [[nodiscard]] const ErasedInterface& implementation() const { return *self_; }

 private:
  std::shared_ptr<const ErasedInterface> self_;
};

static_assert(KeyedMonoid<ErasedMonoid>);

}  // namespace handoff
