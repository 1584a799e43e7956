#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <handoff/codec/layout.hpp>
#include <handoff/host/label.hpp>
#include <handoff/host/tokens.hpp>
#include <handoff/node/options.hpp>
#include <limits>
#include <optional>
#include <string>
#include <vector>

namespace handoff {

/// For a Session or a Server: the tier in the data file, or 0 for a new file.
inline constexpr Tier stored_tier = std::numeric_limits<Tier>::max();

/// No message on a connection is longer. A longer packet travels as frames.
inline constexpr std::size_t max_message_bytes = std::size_t{1} << 20U;

/// The tuning that a server or a client runs with: on a network, keys always have a limit.
inline Tuning networked(Tuning tuning) {
  constexpr std::size_t default_max_key_bytes = 4096;
  if (tuning.max_key_bytes == 0) tuning.max_key_bytes = default_max_key_bytes;
  return tuning;
}

struct HostOptions {
  /// Empty takes the id in the store, or else `fresh_id`.
  Id id{};
  /// Random, and new at each start.
  Id fresh_id{};
  Tier tier = client_tier;
  bool durable = true;
  /// What `--type` calls the monoid, for errors and for tools. Empty takes its signature.
  std::string type_name{};
  /// What to dial: a client's servers, or a server's peers. The host only counts and names them.
  std::vector<std::string> urls{};
  Credentials credentials{};
  Tuning tuning{};

  /// Of clients; peers and operators have a few more.
  std::size_t max_connections = 10'000;
  /// From the start of a connection to the other side's hello.
  Duration hello_timeout = std::chrono::seconds(5);
  /// A connection whose requests go unanswered for this long is made anew.
  Duration silence_timeout = std::chrono::seconds(15);

  /// What a server's status calls this client: up to 128 bytes of text.
  std::string label{};
  /// The Unix time at which the shell's clock reads 0, so that a slot's age outlasts a restart.
  Duration clock_origin{0};

  /// For a migrated server to count clients of an earlier type, it needs the monoid of each field
  /// that was dropped. It looks in its own type, then in these, and then asks by signature.
  std::vector<Layout> earlier{};
  std::function<std::optional<Layout>(const std::string& signature)> find_layout{};

  void validate() const {
    using detail::require;
    const auto sane = [](Duration span) {
      return span > Duration{0} && span <= std::chrono::years(1);
    };
    tuning.validate();
    require(!fresh_id.empty(), "a host needs a fresh_id");
    require(tier <= client_tier || tier == stored_tier, "a server's tier must be from 0 to 126");
    require(tuning.frame_bytes <= max_message_bytes, "frame_bytes must be at most 1 MiB");
    require(urls.size() <= 10'000, "a node can have at most 10,000 URLs to dial");
    require(max_connections > 0, "max_connections must be 1 or more");
    require(sane(hello_timeout) && sane(silence_timeout),
            "hello_timeout and silence_timeout must be above 0 and at most a year");
    require(tier == 0 || tier == stored_tier || !urls.empty(),
            tier == client_tier ? "a client needs a server"
                                : "a server above tier 0 needs a peer of a lower tier");
    credentials.validate();
    detail::validate_label(label);
  }
};

/// A server refused this node's token, or a node did not trust a server's certificate.
struct AccessDenied : Error {
  using Error::Error;
};

/// A server refused a connection or a command for a reason other than its type or its token.
struct ServerRefused : Error {
  using Error::Error;
};

}  // namespace handoff
