#pragma once

#include <memory>

namespace handoff::detail {

/// A T that takes the room of a pointer until it is first changed. Most nodes are clients that
/// only write, and a simulation has a quarter of a million of them.
template <class T>
class Lazy {
 public:
  Lazy() = default;
  Lazy(const Lazy& other) : made_(other.made_ ? std::make_unique<T>(*other.made_) : nullptr) {}
  Lazy(Lazy&&) noexcept = default;
  Lazy& operator=(Lazy&&) noexcept = default;
  ~Lazy() = default;

  Lazy& operator=(const Lazy& other) {
    if (this != &other) *this = Lazy(other);
    return *this;
  }

  const T& operator*() const { return made_ ? *made_ : untouched(); }
  const T* operator->() const { return &**this; }

  T& touch() {
    if (!made_) made_ = std::make_unique<T>();
    return *made_;
  }

  /// For a change that would do nothing to a new T. Null if there is none yet.
  T* if_made() { return made_.get(); }

 private:
  /// Never destroyed, since a node's thread may outlive the statics.
  static const T& untouched() {
    static const T* const value = std::make_unique<T>().release();
    return *value;
  }

  std::unique_ptr<T> made_;
};

}  // namespace handoff::detail
