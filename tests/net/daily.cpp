// What the C++ shell adds to labels and changes of tokens: defaults, files and signals.

#include <unistd.h>

#include <atomic>
#include <catch2/catch_test_macros.hpp>
#include <catch2/matchers/catch_matchers_string.hpp>
#include <csignal>
#include <fstream>
#include <handoff/net/client.hpp>
#include <handoff/net/server.hpp>
#include <handoff/plugins/counter/counter.hpp>
#include <memory>
#include <string>
#include <thread>

#include "site.hpp"

namespace handoff::test::shell::daily {
namespace {

using Catch::Matchers::ContainsSubstring;
using Catch::Matchers::EndsWith;

void replace(const fs::path& path, const std::string& text) {
  std::ofstream(path.string() + ".new", std::ios::binary) << text;
  fs::rename(path.string() + ".new", path);
}

bool rises_above(const std::atomic<int>& count, int before) {
  const auto deadline = std::chrono::steady_clock::now() + 60s;
  while (count <= before && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(1ms);
  }
  return count > before;
}

TEST_CASE("a C++ client has a label, by default with its process id") {
  const Site site;
  const Server<CounterPlugin> server(site.server());
  ClientOptions options = site.client();
  options.wait = 1min;
  const Client<CounterPlugin> unnamed(options);
  CHECK_THAT(server.status().clients.at(0).label, EndsWith(':' + std::to_string(::getpid())));
  options.label = " web-3";
  const Client<CounterPlugin> named(options);
  CHECK(server.status().clients.at(0).label == " web-3");
  options.label = "a\nb";
  CHECK_THROWS_AS(Client<CounterPlugin>(options), std::invalid_argument);
}

TEST_CASE("a signal makes a C++ server read its tokens again, and a client follows its file") {
  const Site site;
  const fs::path file = site / "token";
  std::atomic<int> reloads = 0;
  std::atomic<int> errors = 0;
  ServerOptions options = site.server();
  options.token_files.client = file;
  options.reload_signals = {SIGHUP};
  options.log = [&](const LogLine& line) {
    if (line.text.starts_with("reloaded")) ++reloads;
    if (line.text.starts_with("the old credentials stay")) ++errors;
  };
  CHECK_THROWS_WITH(Server<CounterPlugin>(options), ContainsSubstring("No such file"));
  replace(file, "\xEF\xBB\xBFold\r\n");
  Server<CounterPlugin> server(options);
  ClientOptions client_options = site.client();
  client_options.token_file = file;
  client_options.wait = 1min;
  Client<CounterPlugin> client(client_options);

  std::atomic<int> added = 0;
  std::jthread load([&](const std::stop_token& stop) {
    for (; !stop.stop_requested(); ++added) {
      client.incr();
      std::this_thread::sleep_for(100us);
    }
  });
  for (const std::string text : {"\n", "new\nold\n", "new\n"}) {
    const std::atomic<int>& outcomes = text == "\n" ? errors : reloads;
    const int before = outcomes;
    replace(file, text);
    REQUIRE(std::raise(SIGHUP) == 0);
    REQUIRE(rises_above(outcomes, before));
    REQUIRE(rises_above(added, added + 10));
    client.flush(1min);
  }
  load = {};
  client.close(1min);
  CHECK(server.value() == static_cast<std::uint64_t>(added));

  client_options.token_file.clear();
  client_options.token = "old";
  CHECK_THROWS_AS(Client<CounterPlugin>(client_options), AccessDenied);
  fs::remove(file);
  CHECK_THROWS_AS(server.reload(), std::invalid_argument);
  server.reload({.client_token = "old\n"});
  CHECK_NOTHROW(Client<CounterPlugin>(client_options));
}

#ifdef HANDOFF_NET_TLS

/// Writes a new key, and a certificate for 127.0.0.1 that it has signed itself, into one file.
void certify(const fs::path& path) {
  const std::unique_ptr<EVP_PKEY_CTX, decltype(&EVP_PKEY_CTX_free)> maker(
      EVP_PKEY_CTX_new_id(EVP_PKEY_ED25519, nullptr), &EVP_PKEY_CTX_free);
  EVP_PKEY* key = nullptr;
  REQUIRE((EVP_PKEY_keygen_init(maker.get()) == 1 && EVP_PKEY_keygen(maker.get(), &key) == 1));
  X509* certificate = X509_new();
  X509_set_version(certificate, 2);
  X509_gmtime_adj(X509_getm_notBefore(certificate), -3600);
  X509_gmtime_adj(X509_getm_notAfter(certificate), 3600);
  X509_set_pubkey(certificate, key);
  const std::string name = Id::random().str();
  X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC,
                             reinterpret_cast<const unsigned char*>(name.c_str()), -1, -1, 0);
  X509_set_issuer_name(certificate, X509_get_subject_name(certificate));
  X509_EXTENSION* host =
      X509V3_EXT_conf_nid(nullptr, nullptr, NID_subject_alt_name, "IP:127.0.0.1");
  X509_add_ext(certificate, host, -1);
  X509_sign(certificate, key, nullptr);
  BIO* file = BIO_new_file(path.c_str(), "w");
  PEM_write_bio_X509(file, certificate);
  PEM_write_bio_PrivateKey(file, key, nullptr, nullptr, 0, nullptr, nullptr);
  BIO_free(file);
  X509_EXTENSION_free(host);
  X509_free(certificate);
  EVP_PKEY_free(key);
}

TEST_CASE("C++ servers take new certificates to listen and to dial, and keep old ones over bad") {
  const Site site;
  const fs::path pem = site / "server.pem";
  certify(pem);
  ServerOptions options = site.server();
  options.listen = "tls://127.0.0.1:0";
  options.tls = {.ca = pem, .certificate = pem};
  options.credentials = {"c", "p1"};
  Server<CounterPlugin> root(options);
  options.data = site / "edge.db";
  options.tier = 1;
  options.peers = {root.url()};
  Server<CounterPlugin> edge(options);
  const ClientOptions trusting{
      .servers = {edge.url()}, .token = "c", .ca = pem, .log = {}, .wait = 1min};
  fs::copy(pem, site / "old.pem");
  ClientOptions outdated = trusting;
  outdated.ca = site / "old.pem";

  replace(pem, "no certificate");
  CHECK_THROWS_WITH(edge.reload({.client_token = "other"}), ContainsSubstring("server.pem"));
  Client<CounterPlugin> early(outdated);
  early.incr(1);
  early.refresh(Selection::everything(), 1min);

  certify(pem);
  edge.reload({.peer_token = "p2"});
  root.reload({.peer_token = "p2"});  // which makes the other dial again
  CHECK_THROWS_AS(Client<CounterPlugin>(outdated), AccessDenied);
  Client<CounterPlugin> late(trusting);
  late.incr(2);
  late.flush(1min);
  early.refresh(Selection::everything(), 1min);
  CHECK(early.value() == 3);
}

#endif

}  // namespace
}  // namespace handoff::test::shell::daily
