#pragma once

#include <algorithm>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <handoff/algebra/show.hpp>
#include <handoff/host/connections.hpp>
#include <handoff/node/node.hpp>
#include <map>
#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

// The erase command, from both sides. It names its erasure by a random id, so it may be repeated
// until the server says that all have finished. No text here ever shows a key.

namespace handoff {
namespace detail {

/// What one hello of the command carries. A hello is short, so the keys come in pieces.
struct ErasePiece {
  std::uint64_t id = 0;
  std::uint64_t total = 0;  // of the encoded selection; 0 only asks how far the erasure has come
  std::uint64_t offset = 0;
  std::string bytes{};

  void serialize(auto& archive) { archive(id, total, offset, bytes); }
};

/// What an erasure waits for. Empty if it has finished.
inline std::string erasure_text(const ErasureProgress& progress) {
  const auto names = [](const std::vector<Id>& ids) {
    return list_text(ids, [](const Id& id) { return id.quoted(); });
  };
  if (!progress.awaited.empty()) return "is not yet stored at " + names(progress.awaited);
  if (progress.with_text.empty()) return {};
  return "is stored at every server, but its keys are still on the disk of " +
         names(progress.with_text);
}

/// A server's side. It keeps the pieces that have come on each open connection.
class EraseRequests {
 public:
  /// None while more pieces are due. An answer of success must wait for the next commit.
  template <HandoffMonoid M>
  std::optional<Answer> obey(Node<M>& node, ConnectionTable& connections, Connection connection,
                             std::string_view payload) {
    const auto piece = InputArchive(payload).read<ErasePiece>();
    if (piece.total > 0) {
      if (piece.total > node.tuning().max_pending_bytes / 4) {
        throw Error("the keys take " + std::to_string(piece.total) + " bytes, and the limit is " +
                    std::to_string(node.tuning().max_pending_bytes / 4) + ": erase fewer at once");
      }
      std::string& whole = pieces_[connection];
      if (piece.offset < whole.size()) return std::nullopt;  // a transport may repeat a hello
      if (piece.offset > whole.size()) return Answer{Outcome::try_again, "some keys were lost"};
      whole += piece.bytes;
      if (whole.size() < piece.total) return std::nullopt;
      if (!node.knows_erasure(piece.id)) start(node, connections, piece.id, whole);
    }
    if (!node.knows_erasure(piece.id)) return Answer{Outcome::try_again, "it has not begun"};
    return Answer{Outcome::done, erasure_text(node.erasure(piece.id))};
  }

  void drop_closed(ConnectionTable& connections) {
    std::erase_if(pieces_, [&](const auto& it) { return connections.find(it.first) == nullptr; });
  }

 private:
  template <HandoffMonoid M>
  static void start(Node<M>& node, ConnectionTable& connections, std::uint64_t id,
                    std::string_view bytes) {
    // Such a server would be cut off by the erasure, and the node knows only those that have
    // spoken.
    for (const auto& [connection, state] : connections.all()) {
      if (!state.peer || state.is_client() || (state.features & Features::packet_extensions) != 0)
        continue;
      throw Error("server " + state.peer->id.quoted() +
                  " is of a release that cannot erase: upgrade it first");
    }
    Selection selection;
    InputArchive archive(bytes);
    archive(selection.keys, selection.prefixes);
    try {
      node.erase(id, selection);
    } catch (const std::invalid_argument& refusal) {
      throw Error(refusal.what());
    }
    connections.log(LogLine::Level::warning,
                    "began an erasure: keys " + std::to_string(selection.keys.size()) +
                        ", prefixes " + std::to_string(selection.prefixes.size()));
  }

  std::map<Connection, std::string> pieces_;
};

}  // namespace detail

/// Erases keys through one server. Until finished(): wait for pause(), write request() on a new
/// connection, and for as long as patience() feed it what comes back, or say that it was lost.
class EraseCommand {
 public:
  /// Throws std::invalid_argument if `selection` is of no key, or of every key.
  EraseCommand(const Selection& selection, std::string_view token)
      : id_(siphash13({}, Id::random().bytes())) {
    detail::require(!selection.keys.empty() || !selection.prefixes.empty(),
                    "there is nothing to erase: give a key or a prefix");
    detail::require(!selection.has_prefix_of(""), "an empty prefix would erase every key");
    hello_.purpose = Purpose::erase;
    hello_.token = detail::first_token(token);
    OutputArchive archive(selection_);
    archive(selection.keys, selection.prefixes);
  }

  /// For a transport that carries no more than this in one message.
  void limit_messages(std::size_t bytes) { message_bytes_ = std::min(message_bytes_, bytes); }

  /// The messages for one connection. Keys go only to a server that has said that it lacks them.
  std::vector<std::string> request() {
    reader_ = {};
    if (!std::exchange(keys_wanted_, false)) return {message({.id = id_})};
    constexpr std::size_t overhead = 80;
    const std::size_t room = std::max(message_bytes_, hello_.token.size() + (2 * overhead)) -
                             hello_.token.size() - overhead;
    std::vector<std::string> messages;
    for (std::size_t at = 0; at < selection_.size(); at += room) {
      messages.push_back(message({id_, selection_.size(), at, selection_.substr(at, room)}));
    }
    keys_sent_ = true;
    return messages;
  }

  /// True once the answer is all there. Throws if the server refused.
  bool feed(std::string_view bytes) {
    reader_.feed(bytes);
    const auto message = reader_.next(max_message_bytes);
    if (!message) return false;
    const Envelope envelope = Envelope::open(*message);
    if (envelope.kind != Kind::answer) InputArchive::fail("a command got no answer");
    const auto answer = detail::Answer::from(envelope);
    if (answer.outcome == Outcome::done) {
      progress_ = detail::printable(answer.text, max_text_bytes);
    } else if (answer.outcome == Outcome::try_again) {
      keys_wanted_ = true;
      cause_ = answer.text;
    } else {
      const bool released = answer.text.find("unknown purpose") != std::string::npos;
      throw_outcome(answer.outcome, released ? too_old : answer.text);
    }
    answered_ = true;
    silent_ = false;
    return true;
  }

  /// A connection failed before its answer. False if none ever brought one, so nothing has begun.
  bool lost(std::string_view cause) {
    cause_ = detail::printable(cause);
    silent_ = false;
    return answered_;
  }

  /// Whether every server has stored the erasure, and has cleared the keys from its disk.
  [[nodiscard]] bool finished() const { return progress_ && progress_->empty(); }

  /// How long to wait before the next request.
  Duration pause() {
    using std::chrono::milliseconds;
    return std::exchange(pause_,
                         std::clamp<Duration>(pause_ * 3 / 2, milliseconds(2), milliseconds(250)));
  }

  /// How long to give the next connection, on which a message may be lost without a sign.
  Duration patience() {
    if (std::exchange(silent_, true))
      patience_ = std::min<Duration>(2 * patience_, std::chrono::hours(1));
    return patience_;
  }

  /// For when the time is up.
  [[nodiscard]] std::string timeout_text(Duration timeout) const {
    const std::string start = "after " +
                              detail::show_plain(std::chrono::duration<double>(timeout).count()) +
                              " s the erasure ";
    if (progress_) return start + *progress_ + ". It goes on, and need not be repeated";
    return start + (keys_sent_ ? "may or may not have begun, so repeat it: " : "has not begun: ") +
           cause_;
  }

  static constexpr const char* too_old = "the server is of a release that cannot erase: upgrade it";

 private:
  static constexpr std::size_t max_text_bytes = 4096;

  std::string message(const detail::ErasePiece& piece) {
    hello_.payload.clear();
    OutputArchive archive(hello_.payload);
    archive(piece);
    return detail::with_length(hello_.to_bytes());
  }

  std::uint64_t id_;
  std::string selection_;
  detail::Hello hello_;
  detail::StreamReader reader_;
  std::size_t message_bytes_ = detail::max_hello_bytes;
  bool answered_ = false;
  bool keys_wanted_ = false;
  bool keys_sent_ = false;
  bool silent_ = false;
  Duration pause_{0};
  Duration patience_ = std::chrono::seconds(2);
  std::optional<std::string> progress_;  // what the server last said that it waits for
  std::string cause_ = "the server has not answered";
};

}  // namespace handoff
