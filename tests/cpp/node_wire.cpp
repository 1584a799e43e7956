#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#include <cstddef>
#include <handoff/monoids/count.hpp>
#include <string>
#include <string_view>

#include "support/nodes.hpp"
#include "support/replicas.hpp"

// How the wire can change: its version, and a packet's extensions.

namespace handoff::test::wire {
namespace {

using namespace std::string_literals;

std::string wrapped(Kind kind, std::string_view body) {
  return Envelope::wrap(kind, fingerprint(Count{}), [&](OutputArchive& out) { out.raw(body); });
}

std::string extended(std::string_view packet, const std::string& extensions) {
  return wrapped(Kind::packet, std::string(Envelope::open(packet).body) + extensions);
}

/// Has client c make a token of 9 for root r, and returns the request that carries it, undelivered.
Letter request_with_token(Nodes<Count>& net) {
  net.start("r", 0);
  net.start("c", 1, {{"r", 0}});
  net.make_token("c", 9);
  const std::size_t before = net.sent.size();
  net.run_until([&] { return net.sent.size() > before; });
  return net.sent.back();
}

TEST_CASE("an envelope that is too new says whether the wire or the stored format is") {
  const auto [kind, name] = GENERATE(table<Kind, std::string>({{Kind::replica, "format"},
                                                               {Kind::message, "format"},
                                                               {Kind::row, "format"},
                                                               {Kind::watermark, "format"},
                                                               {Kind::packet, "wire"},
                                                               {Kind::frame, "wire"},
                                                               {Kind::hello, "wire"},
                                                               {Kind::answer, "wire"}}));
  std::string bytes = wrapped(kind, "");
  CHECK(bytes[4] == 1);
  CHECK(Envelope::open(bytes).kind == kind);
  bytes[4] = 2;
  CHECK_THROWS_MATCHES(Envelope::open(bytes), DecodeError,
                       says(name + " version 2 is newer than version 1"));
}

TEST_CASE("a node skips unknown extensions, and does the same as without them") {
  const std::string extensions = GENERATE("\x21\x00"s, "\x21\x02hi\x22\x00\xAC\x02\x01!"s,
                                          "\x27\x80\x01"s + std::string(128, '\0'));
  Nodes<Count> net;
  const Letter request = request_with_token(net);
  Node<Count> plain = net["r"];
  Node<Count>& root = net["r"];
  REQUIRE(root.value() == 0);
  plain.receive(request.bytes, net.now);
  root.receive(extended(request.bytes, extensions), net.now);
  CHECK(root.value() == 9);

  const Output written = root.poll(net.now);
  CHECK(written.rows == plain.poll(net.now).rows);
  root.stored(written.batch);
  plain.stored(written.batch);
  CHECK(root.poll(net.now).messages.at(0).bytes == plain.poll(net.now).messages.at(0).bytes);
}

TEST_CASE("a reply has extensions only if its request had") {
  const bool marked = GENERATE(false, true);
  Nodes<Count> net;
  const Letter request = request_with_token(net);
  Node<Count>& root = net["r"];
  root.receive(extended(request.bytes, marked ? "\x01\x00\x21\x01!"s : ""s), net.now);
  root.stored(root.poll(net.now).batch);
  const std::string reply = root.poll(net.now).messages.at(0).bytes;
  const auto packet = detail::open_packet(Envelope::open(reply), Count{}, root.state().fingerprint);
  CHECK(packet.extended == marked);
}

TEST_CASE("extensions follow a packet's optional fields, in requests and replies") {
  Nodes<Count> net;
  net.start_diamond().add(1);
  net.refresh("c");
  net.retire("c");
  unsigned seals = 0;
  unsigned pages = 0;
  for (Letter letter : net.sent) {
    const std::string plain = letter.bytes;
    letter.bytes = extended(plain, "\x05\x01x");
    const auto packet = net.open(letter);
    CHECK(to_bytes(packet) == plain);
    seals += packet.seal ? 1U : 0U;
    pages += packet.page ? 1U : 0U;
  }
  CHECK(seals >= 2);
  CHECK(pages >= 1);
}

TEST_CASE("malformed extensions are refused by name, and change nothing") {
  const auto [extensions, cause] = GENERATE(table<std::string, std::string>({
      {"\x00\x00"s, "do not ascend from 1"},
      {"\x01\x00\x01\x00"s, "do not ascend from 1"},
      {"\x02\x00\x01\x00"s, "do not ascend from 1"},
      {"\x81\x00\x00"s, "padded"},
      {"\x01\x80\x00"s, "padded"},
      {"\x01"s, "truncated"},
      {"\x01\x02x"s, "a length of 2 exceeds"},
      {"\x01"s + std::string(9, '\xFF') + "\x01", "a length of 18446744073709551615 exceeds"},
  }));
  Nodes<Count> net;
  const std::string bytes = extended(request_with_token(net).bytes, extensions);
  const State<Count> before = net["r"].state();
  CHECK_THROWS_MATCHES(net["r"].receive(bytes, net.now), DecodeError, says(cause));
  CHECK(net["r"].state() == before);
}

}  // namespace
}  // namespace handoff::test::wire
