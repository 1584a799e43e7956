#pragma once

#include <boost/algorithm/hex.hpp>
#include <catch2/catch_test_macros.hpp>
#include <filesystem>
#include <fstream>
#include <handoff/codec/value.hpp>
#include <map>
#include <string>

#include "folder.hpp"

namespace handoff::test {

/// A fixture with a signature and a value's bytes on each line. Each line serves one check.
class ValueFixture {
 public:
  explicit ValueFixture(const char* name) {
    std::ifstream file(std::filesystem::path(tests_folder()) / "fixtures" / name);
    for (std::string type, hex; file >> type >> hex;) left_[type] = boost::algorithm::unhex(hex);
  }

  template <class M>
  void operator()(const M& monoid, const Value<M>& x) {
    CAPTURE(signature(monoid));
    const auto line = left_.extract(signature(monoid));
    REQUIRE(line);
    CHECK(encode_value(monoid, x) == line.mapped());
    CHECK(equal(monoid, decode_value(monoid, line.mapped()), x));
  }

  [[nodiscard]] bool used_up() const { return left_.empty(); }

 private:
  std::map<std::string, std::string> left_;
};

}  // namespace handoff::test
