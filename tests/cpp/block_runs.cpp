#include <catch2/catch_test_macros.hpp>
#include <cstddef>
#include <handoff/core/random.hpp>
#include <handoff/node/packed/block.hpp>
#include <set>
#include <string>

namespace handoff::test::block_runs {
namespace {

std::string block_of(const std::set<std::string>& paths) {
  detail::BlockWriter out;
  for (const std::string& path : paths) out.add(path, path.size(), path);
  return out.bytes();
}

TEST_CASE("a block whose runs are copied whole has the bytes of one that is written anew") {
  Random random(1);
  const auto some_paths = [&](std::size_t count) {
    std::set<std::string> paths;
    while (count-- > 0) {
      std::string path(random.below(6), '\0');
      for (char& byte : path) byte = std::string("\0a\xff", 3).at(random.below(3));
      paths.insert(path);
    }
    return paths;
  };
  for (int round = 0; round < 300; ++round) {
    std::set<std::string> paths = some_paths(40);
    const std::string before = block_of(paths);
    detail::BlockReader in(before);
    detail::BlockWriter out;
    bool more = in.next();
    for (const std::string& path : some_paths(5)) {
      if (more && in.path() < path) {
        out.add_before(in, path);
        more = in.next();
      }
      if (more && in.path() == path) more = in.next();
      paths.erase(path);
      if (random.below(2) == 0) continue;
      out.add(path, path.size(), path);
      paths.insert(path);
    }
    if (more) out.add_rest(in);
    REQUIRE(out.bytes() == block_of(paths));
  }
}

}  // namespace
}  // namespace handoff::test::block_runs
