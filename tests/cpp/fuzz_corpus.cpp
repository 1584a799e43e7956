// Replays the inputs that the fuzzers kept. test_fuzz_corpus.py replays those that need Python.

#include <boost/algorithm/hex.hpp>
#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <string>

#include "../fuzz/targets.hpp"
#include "support/folder.hpp"

namespace handoff::test::fuzz_corpus {
namespace {

TEST_CASE("Every input of the fuzzers' corpus passes its target") {
  const auto folder = std::filesystem::path(tests_folder()) / "fuzz/corpus";
  for (const fuzz::Target& target : fuzz::targets) {
    std::ifstream file(folder / (std::string(target.name) + ".txt"));
    std::size_t count = 0;
    for (std::string line; std::getline(file, line); ++count) {
      CAPTURE(target.name, line);
      const std::string bytes = boost::algorithm::unhex(line.substr(0, line.find(' ')));
      CHECK_NOTHROW(target.run(bytes));
    }
    CHECK(count > 0);
  }
}

}  // namespace
}  // namespace handoff::test::fuzz_corpus
