#include "../program.hpp"

int main(int argc, char** argv) {
  return argc < 3 ? 2 : handoff::test::program::exit_status({argv + 1, argv + argc});
}
