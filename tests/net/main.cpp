// The C++ shell's tests, or one of the roles in program.hpp. One program does both, because Asio is
// slow to compile.

#include <catch2/catch_session.hpp>
#include <string>
#include <vector>

#include "program.hpp"

// NOLINTNEXTLINE(bugprone-exception-escape)
int main(int argc, char** argv) {
  namespace program = handoff::test::program;
  const std::vector<std::string> words(argv + 1, argv + argc);
  if (words.size() < 2 || !program::is_role(words[0])) return Catch::Session().run(argc, argv);
  return program::exit_status(words);
}
