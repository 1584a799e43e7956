#pragma once

#include <cstddef>
#include <cstdint>
#include <handoff/codec/envelope.hpp>
#include <handoff/core/messages.hpp>
#include <handoff/host/options.hpp>
#include <handoff/host/stream.hpp>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// How a connection starts and ends. The dialler sends a hello. The listener sends its own, after
// which packets flow; or it sends an answer, and closes.

namespace handoff {

/// Why a connection was made.
enum class Purpose : std::uint8_t {
  node = 0,
  status = 1,
  drain = 2,
  forget = 3,  ///< an id, whether the server knows it or not
  erase = 4,
  clients = 5,       ///< a page of the list that a status cuts short
  forget_named = 6,  ///< an id that the server knows, or else a label
  abandon_idle = 7,  ///< a drain that does not wait for the slots that are now parked or idle
};

/// Empty for a number that this release does not know.
constexpr std::string_view to_string(Purpose purpose) {
  switch (purpose) {
    case Purpose::node: return "node";
    case Purpose::status: return "status";
    case Purpose::drain: return "drain";
    case Purpose::forget: return "forget";
    case Purpose::erase: return "erase";
    case Purpose::clients: return "clients";
    case Purpose::forget_named: return "forget_named";
    case Purpose::abandon_idle: return "abandon_idle";
  }
  return {};
}

/// How a connection ended.
enum class Outcome : std::uint8_t {
  done,       ///< a command succeeded
  try_again,  ///< the server is full, or does not know this connection
  wrong_type,
  denied,
  refused,
  monoid_failed,  ///< one side's monoid threw; the next try may succeed
};

/// Throws the error that stands for an outcome.
[[noreturn]] inline void throw_outcome(Outcome outcome, const std::string& text) {
  if (outcome == Outcome::wrong_type) throw MonoidMismatch(text);
  if (outcome == Outcome::denied) throw AccessDenied(text);
  throw ServerRefused(text);
}

namespace detail {

constexpr bool is_refusal(Outcome outcome) {
  return outcome == Outcome::wrong_type || outcome == Outcome::denied ||
         outcome == Outcome::refused;
}

/// Until it has passed a hello, the other side may send no more than this at once.
inline constexpr std::size_t max_hello_bytes = std::size_t{16} << 10U;

/// What a node can do beyond the first release, as bits of its hello. Nothing that depends on one
/// may be sent to a node that lacks it.
struct Features {
  static constexpr std::uint64_t packet_extensions = 1;  // it skips fields that it does not know
  static constexpr std::uint64_t monoid_failures = 2;    // it knows Outcome::monoid_failed
  static constexpr std::uint64_t intake_notices = 8;     // it reads the intake in a repeated hello
  static constexpr std::uint64_t all = packet_extensions | monoid_failures | intake_notices;
};

/// Whether a server takes updates, and if not, why. It only explains a wait, and decides no count.
enum class Intake : std::uint8_t { open, draining, full };

constexpr bool names_a_node(Purpose purpose) {
  return purpose == Purpose::forget || purpose == Purpose::forget_named;
}

struct Hello {
  static constexpr std::size_t max_peers = 32;

  Purpose purpose = Purpose::node;
  std::string token;    // only from the dialler
  Id id;                // the sender, the node to forget, or the last client of the page before
  std::string payload;  // for `erase`, an ErasePiece
  // The rest is for a node.
  std::uint64_t fingerprint = 0;
  Tier tier = 0;
  Id run;  // tells a node that dialled itself from a copy of it
  std::string type_name;
  std::uint64_t max_pending_bytes = 0;
  std::uint64_t max_key_bytes = 0;
  std::uint64_t epoch = 0;
  std::vector<Id> peers;  // a server's, and its own earlier ids; a full list may leave some out
  // The first release's hello ends here, and so has these defaults.
  std::uint64_t newest_wire_version = 1;
  std::uint64_t features = 0;
  std::string signature;  // for errors; a long one is cut short
  std::string label;      // a client's
  Intake intake = Intake::open;
  std::map<std::uint64_t, std::uint64_t> lineage;  // a migrated server's: see History::lineage
  std::uint32_t attempt = 0;                       // see HelloRepeats

  [[nodiscard]] std::string to_bytes() const {
    return Envelope::wrap(Kind::hello, fingerprint, [this](OutputArchive& archive) {
      archive(purpose, token);
      fields(*this, archive);
      if (purpose == Purpose::node)
        archive(newest_wire_version, features, signature, label, intake);
      if (purpose == Purpose::node) archive(lineage);
      if (attempt > 0) archive(attempt);
      if (purpose == Purpose::clients && !id.empty()) archive(id);
    });
  }

  static Hello from(const Envelope& envelope) {
    Hello hello;
    hello.fingerprint = envelope.fingerprint;
    InputArchive archive(envelope.body);
    archive(hello.purpose, hello.token);
    if (to_string(hello.purpose).empty()) {
      InputArchive::fail("a hello has an unknown purpose, perhaps a command of a later release");
    }
    fields(hello, archive);
    if (hello.purpose == Purpose::node && archive.remaining() > 0) {
      archive(hello.newest_wire_version, hello.features, hello.signature);
    }
    if (hello.purpose == Purpose::node && archive.remaining() > 0) {
      archive(hello.label, hello.intake);
      hello.label = as_label(hello.label);
    }
    if (hello.purpose == Purpose::node && archive.remaining() > 0) archive(hello.lineage);
    if (hello.purpose == Purpose::node && archive.remaining() > 0) archive(hello.attempt);
    if (hello.purpose == Purpose::clients && archive.remaining() > 0) archive(hello.id);
    // What follows is left for later releases.
    return hello;
  }

 private:
  template <class Self, class Archive>
  static void fields(Self& self, Archive& archive) {
    if (self.purpose == Purpose::node || names_a_node(self.purpose)) archive(self.id);
    if (self.purpose == Purpose::erase) archive(self.payload);
    if (self.purpose != Purpose::node) return;
    archive(self.tier, self.run, self.type_name, self.max_pending_bytes, self.max_key_bytes,
            self.epoch, self.peers);
  }
};

struct Answer {
  Outcome outcome = Outcome::done;
  std::string text;  // JSON if done, otherwise the cause

  [[nodiscard]] std::string to_bytes() const {
    return Envelope::wrap(Kind::answer, 0,
                          [this](OutputArchive& archive) { archive(outcome, text); });
  }

  static Answer from(const Envelope& envelope) {
    Answer answer;
    InputArchive archive(envelope.body);
    archive(answer.outcome, answer.text);
    if (answer.outcome > Outcome::monoid_failed) answer.outcome = Outcome::refused;
    if (answer.outcome != Outcome::done) answer.text = printable(answer.text, 2000);
    return answer;
  }
};

inline bool allows_client_token(const Hello& hello) {
  if (hello.purpose == Purpose::node) return hello.tier == client_tier;
  return hello.purpose == Purpose::status || hello.purpose == Purpose::clients;
}

/// Why a listener must not go on with this hello's token.
inline std::optional<Answer> check_access(const Hello& hello, const Credentials& credentials) {
  if (credentials.empty()) return std::nullopt;
  // The first release presents its text as it was given, with any newline.
  const std::string token = first_token(hello.token);
  const bool client = is_among(token, credentials.client_token);
  const bool peer = is_among(token, credentials.peer_token);
  if (peer || (client && allows_client_token(hello))) return std::nullopt;
  if (client)
    return Answer{Outcome::denied,
                  "a client's token cannot be used to act as a server or an operator"};
  return Answer{Outcome::denied, token.empty() ? "a token is needed" : "the token is wrong"};
}

/// Why two nodes cannot work together.
inline std::optional<Answer> check_match(const Hello& mine, const Hello& theirs) {
  if (theirs.fingerprint != mine.fingerprint) {
    return Answer{
        Outcome::wrong_type,
        "wrong type: " + mine.id.quoted() + " has " + printable(mine.type_name) + ", but " +
            theirs.id.quoted() + " has " + printable(theirs.type_name) +
            compare_types({mine.type_name, mine.signature}, {theirs.type_name, theirs.signature})};
  }
  const auto limits = [](const Hello& hello) {
    return hello.id.quoted() + " has max_pending_bytes " + std::to_string(hello.max_pending_bytes) +
           " and max_key_bytes " + std::to_string(hello.max_key_bytes);
  };
  if (theirs.max_pending_bytes != mine.max_pending_bytes ||
      theirs.max_key_bytes != mine.max_key_bytes) {
    return Answer{Outcome::refused,
                  "the limits differ: " + limits(mine) + ", but " + limits(theirs)};
  }
  if (theirs.tier > client_tier || (theirs.tier == client_tier && mine.tier == client_tier)) {
    return Answer{Outcome::refused,
                  "tier " + std::to_string(theirs.tier) + " cannot take part here"};
  }
  if (theirs.id == mine.id && theirs.run != mine.run) {
    return Answer{Outcome::refused,
                  "two running nodes have the id " + mine.id.quoted() +
                      ": a data file was copied. Stop one, and restore it under a new id"};
  }
  return std::nullopt;
}

}  // namespace detail
}  // namespace handoff
