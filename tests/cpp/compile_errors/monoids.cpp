// Each CASE must fail to compile with a short error; laws.cmake says what it must name.

#include <handoff/laws/finite.hpp>
#if CASE_replica
#include <handoff/replica/replica.hpp>
#elif CASE_load
#include <handoff/codec/value.hpp>
#elif CASE_copy_leaf || CASE_move_leaf
#include <handoff/algebra/keyed.hpp>
#elif CASE_observe
#include <handoff/algebra/observe.hpp>
#elif CASE_unlisted
#include <handoff/monoids/record.hpp>
#endif

struct Parity {
  using value_type = unsigned;
#if !CASE_name
  static const char* name() { return "parity"; }
#endif
#if !CASE_zero
  static constexpr unsigned zero() { return 0; }
#endif
#if CASE_returning
  static constexpr unsigned plus(unsigned x, unsigned y) { return x ^ y; }
#elif CASE_by_value
  static constexpr void plus(auto x, const auto& y) { x ^= y; }
#elif !CASE_plus
  static constexpr void plus(unsigned& x, unsigned y) { x ^= y; }
#endif
#if !CASE_replica
  static constexpr void join(unsigned& x, unsigned y) { x |= y; }
#endif
#if CASE_load
  static void load(handoff::InputArchive& archive, unsigned x) { archive(x); }
#elif CASE_copy_leaf || CASE_move_leaf
  static void leaves(unsigned x, handoff::LeafWalk& walk);
  static bool copy_leaf(unsigned into, unsigned from, std::string_view path);
  static void move_leaf(unsigned into, unsigned& from, std::string_view path);
#elif CASE_observe
  static void observe(unsigned x, bool flip);
#endif
};

#if CASE_replica
using Sensor = handoff::Replica<Parity>;
#elif CASE_load
const unsigned loaded = handoff::decode_value(Parity{}, "");
#elif CASE_copy_leaf
void copy(unsigned& x) { handoff::copy_leaf(Parity{}, x, 1, ""); }
#elif CASE_move_leaf
void move(unsigned& x, unsigned& y) { handoff::move_leaf(Parity{}, x, y, ""); }
#elif CASE_observe
void flip(unsigned& x) { handoff::observe(Parity{}, x, true); }
#elif CASE_unlisted
struct Pair {
  unsigned listed;
  unsigned forgotten;
};
const auto pair = handoff::record(handoff::field("listed", &Pair::listed, Parity{}));
#elif CASE_law
static_assert(handoff::require_laws(Parity{}, {0, 1}));
#else
static_assert(handoff::HandoffMonoid<Parity>);
#endif
