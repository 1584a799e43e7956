#include "host.hpp"

#include <pybind11/pybind11.h>

#include <algorithm>
#include <any>
#include <chrono>
#include <cstddef>
#include <exception>
#include <functional>
#include <handoff/host/url.hpp>
#include <handoff/python/buckets.hpp>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "erase_command.hpp"
#include "migrate.hpp"
#include "sockets.hpp"
#include "state_convert.hpp"
#include "store.hpp"

template class handoff::Host<handoff::python::AnyMonoid>;
template class handoff::Session<handoff::python::AnyMonoid>;

namespace handoff::python {
namespace {

Time now() {
  return std::chrono::duration_cast<Time>(std::chrono::steady_clock::now().time_since_epoch());
}

SessionOptions session_options(const py::dict& given) {
  HostOptions options{
      .id = given["id"].is_none() ? Id() : id_argument(given["id"]),
      .fresh_id = Id::random(),
      .tier = given["tier"].is_none() ? stored_tier : tier_argument(given["tier"]),
      .type_name = std::string(text_argument(given["type_name"], "type_name")),
      .credentials = {std::string(text_argument(given["token"], "token")),
                      std::string(text_argument(given["peer_token"], "peer_token"))},
      .tuning = tuning_argument(given["tuning"])};
  options.label = text_argument(given["label"], "label");
  options.clock_origin =
      std::chrono::duration_cast<Duration>(std::chrono::system_clock::now().time_since_epoch()) -
      now();
  for_each_of(given["urls"], "urls",
              [&](py::handle url) { options.urls.emplace_back(text_argument(url, "a URL")); });
  set_earlier_types(options, given["earlier"], given["find_monoid"]);
  return {.host = with_settings(std::move(options), given["limits"]),
          .linger = seconds_argument(given["linger"], "linger"),
          .data_name = given["data_name"].cast<std::string>(),
          .pending_phrase = "and {} is pending",
          .clock = wall_time};
}

/// None, or (keys and values to write, in turn; keys to delete; watermark; scrub).
py::object batch_to_python(const HostOutput& out) {
  if (out.rows.empty()) return py::none();
  py::list written;
  py::list erased;
  for (const Row& row : out.rows) {
    // sqlite3 binds a bytearray at once, but first looks for an adapter for bytes.
    (row.value.empty() ? erased : written).append(py::bytearray(row.key));
    if (!row.value.empty()) written.append(py::bytearray(row.value));
  }
  return py::make_tuple(written, erased, py::bytes(out.watermark), static_cast<int>(out.scrub));
}

py::list log_to_python(const std::vector<LogLine>& lines) {
  return list_of(lines,
                 [](const LogLine& l) { return std::pair(static_cast<int>(l.level), l.text); });
}

py::list wakers_of(const std::vector<std::shared_ptr<Wait>>& waits) {
  return list_of(waits, [](const auto& wait) { return std::any_cast<py::object>(wait->waiter); });
}

/// The writes go to `sockets`.
py::tuple poll_session(SharedSession& shared, Sockets& sockets, const py::object& has_unread) {
  py::object delay = py::none();
  SessionOutput out = shared.use([&](AnySession& session) {
    shared.begin_poll();
    const Time time = now();
    session.host().spare_unread(time, [&](Connection connection) {
      return call_python(has_unread, py::int_(connection)).cast<bool>();
    });
    SessionOutput polled = session.poll(time);
    if (const auto next = session.next_deadline())
      delay = py::float_(to_seconds(std::max(*next, time) - time));
    return polled;
  });
  sockets.queue(std::move(out.writes));
  return py::make_tuple(batch_to_python(out),
                        list_of(out.dials, [](Dial d) { return std::pair(d.connection, d.url); }),
                        list_of(out.resumed, std::identity()), list_of(out.closes, std::identity()),
                        log_to_python(out.log), wakers_of(out.ended), out.last, delay);
}

using SessionClass = py::class_<SharedSession, std::shared_ptr<SharedSession>>;
using H = SharedSession&;
using S = AnySession&;

/// A method that runs `call(session, arguments...)`, and then has the session polled.
template <class Result, class... Arguments>
auto changing(Result (*call)(S, Arguments...)) {
  return
      [call](H h, Arguments... given) { return h.change([&](S s) { return call(s, given...); }); };
}

/// The same for a call that begins a wait. The method's first argument is called when that is over.
template <class... Arguments>
auto waiting(std::shared_ptr<Wait> (*begin)(S, Arguments...)) {
  return [begin](H h, const py::object& wake, Arguments... given) {
    auto [wait, over] = h.change([&](S s) {
      const std::shared_ptr<Wait> begun = begin(s, given...);
      begun->waiter = wake;
      return std::pair(begun, begun->over);
    });
    if (over) call_python(wake);
    return wait;
  };
}

void fail(S s, py::handle error, const std::string& cause) {
  py::set_error(py::type::handle_of(error), error);
  s.fail(std::make_exception_ptr(py::error_already_set()), cause);
}

/// It takes no turn while SQLite works, so the loop goes on.
void scrub(H h, const py::object& store, int step) {
  PythonSql database(store);
  const std::optional<ScrubRest> rest = scrub_store(database, static_cast<Scrub>(step));
  if (rest) h.change([&](S s) { s.host().scrub_unfinished(*rest); });
}

/// Returns each connection that was given back, with whether to read on; and for each failure of
/// the monoid a function that raises it. It asks for no poll, since the caller does one next.
py::tuple read_sockets(H h, Sockets& sockets, double patience, bool needs_gil) {
  const Duration limit = seconds_argument(py::float_(patience), "patience");
  std::vector<std::exception_ptr> failures;
  const py::list given_back = h.use([&](S s) {
    const auto take = [&](Connection connection, std::string_view bytes) {
      try {
        return s.received(connection, bytes, now());
      } catch (const std::exception&) {
        failures.push_back(std::current_exception());
        return true;
      }
    };
    return list_of(sockets.read(limit, needs_gil, take),
                   [&](Connection c) { return std::pair(c, !s.host().is_waiting(c)); });
  });
  return py::make_tuple(given_back, list_of(failures, [](const std::exception_ptr& failure) {
                          return py::cpp_function([failure] { std::rethrow_exception(failure); });
                        }));
}

void bind_sockets(py::module_& module) {
  module.attr("LARGE_BYTES") = Sockets::large_bytes;
  py::class_<Sockets>(module, "Sockets", py::module_local())
      .def(py::init())
      .def("open", &Sockets::open)
      .def("close", &Sockets::close)
      .def("__len__", &Sockets::size)
      .def("borrow", &Sockets::borrow)
      .def("give_back", &Sockets::give_back)
      .def("send", [](Sockets& sockets) {
        return list_of(sockets.send(),
                       [](const Write& w) { return std::pair(w.connection, py::bytes(w.bytes)); });
      });
}

void bind_shell_methods(SessionClass& host) {
  using C = Connection;
  using Text = std::string_view;
  host.def("set_waker", &SharedSession::set_waker)
      .def("poll", &poll_session)
      .def("read", &read_sockets)
      .def("stop", &SharedSession::stop)
      .def("fail", changing(&fail))
      .def("report", changing(+[](S s) { return log_to_python(s.report()); }))
      .def("finish", changing(+[](S s) { return wakers_of(s.finish()); }))
      .def("scrub", &scrub)
      .def("stored", [](H h) { h.stored(now()); })
      .def("accepted", changing(+[](S s) { return s.host().accepted(now()); }))
      .def("connected", changing(+[](S s, C c) { s.host().connected(c); }))
      .def("received", changing(+[](S s, C c, Text bytes) { return s.received(c, bytes, now()); }))
      .def("closed", changing(+[](S s, C c, Text cause, bool untrusted) {
             s.host().closed(c, cause, now(), untrusted);
           }))
      .def("reload", changing(+[](S s, const std::string& token, const std::string& peer_token) {
             s.host().reload({token, peer_token}, now());
           }))
      .def("congested", changing(+[](S s, C c, bool full) { s.host().congested(c, full); }))
      .def("limit_messages",
           changing(+[](S s, std::size_t most) { s.host().limit_messages(most); }));
}

/// It lets go of the error, whose traceback will refer to the wait.
void raise_error_of(H h, Wait& wait) {
  try {
    handoff::detail::throw_if(std::exchange(wait.error, nullptr));
  } catch (const py::error_already_set& error) {
    // pybind11 raises each of these only once, and one failure may end many waits.
    py::set_error(error.type(), error.value());
    throw py::error_already_set();
  } catch (const InDoubt& doubt) {
    py::object value = py::none();
    try {
      value = h.type().present(doubt.value<AnyValue>());
    } catch (const CountOverflow&) {  // NOLINT(bugprone-empty-catch): the doubt matters more
    }
    const py::object kind = py::module_::import("handoff._errors").attr("InDoubt");
    py::set_error(kind, kind(doubt.what(), value));
    throw py::error_already_set();
  }
}

/// Infinity is about a century.
Duration span(double seconds) {
  return seconds_argument(py::float_(std::min(seconds, 3e9)), "timeout");
}

void bind_waits(SessionClass& host) {
  host.def("raise_error", &raise_error_of)
      .def("until_started", waiting(+[](S s) { return s.until_started(); }))
      .def("until_connected",
           waiting(+[](S s, double timeout) { return s.until_connected(span(timeout), now()); }))
      .def("flush", waiting(+[](S s, double timeout) { return s.flush(span(timeout), now()); }))
      .def("close", waiting(+[](S s, double timeout) { return s.close(span(timeout), now()); }))
      .def("refresh",
           [](H h, const py::object& wake, double timeout, py::handle keys, py::handle prefix) {
             // Before the turn is taken, since `keys` may be a generator that uses this client.
             return waiting(+[](S s, Duration limit, const Selection& selection) {
               return s.refresh(selection, limit, now());
             })(h, wake, span(timeout), selection_argument(h.type().monoid, keys, prefix));
           });
}

/// Returns a part of the value, and the `place` of the next or None.
py::tuple next_part(H h, py::handle keys, py::handle prefix, py::handle from, std::size_t most) {
  const Selection selection = selection_argument(h.type().monoid, keys, prefix);
  std::optional<std::string> place;
  if (!from.is_none()) place = from.cast<std::string>();
  const auto read = [&](const AnyValue& x, const Selection& part) {
    return present_part(h.type(), x, part);
  };
  const py::object value =
      h.use([&](S s) { return s.node().look_in_parts(selection, place, most, read); });
  py::object next = py::none();
  if (place) next = py::bytes(*place);
  return py::make_tuple(value, next);
}

void bind_reads(SessionClass& host) {
  host.def("watch",
           [](H h, py::handle every, py::handle keys) {
             const Duration period = seconds_argument(every, "refresh_every");
             const Selection selection = selection_argument(h.type().monoid, keys, py::none());
             h.change([&](S s) { s.watch(period, selection); });
           })
      .def("excerpt",
           [](H h) {
             const auto read = [&](const AnyValue& x) { return Outliner(h.type(), 0).excerpt(x); };
             return h.use([&](S s) { return s.node().look(Selection::everything(), read); });
           })
      .def("value",
           [](H h, py::handle keys, py::handle prefix) {
             const Selection selection = selection_argument(h.type().monoid, keys, prefix);
             const auto read = [&](const AnyValue& x) {
               return present_part(h.type(), x, selection);
             };
             return h.use([&](S s) { return s.node().look(selection, read); });
           })
      .def("pack_reads", changing(+[](S s) { s.node().pack_reads(); }))
      .def("part", &next_part)
      .def("query",
           [](H h, std::string_view read, const py::tuple& arguments, py::handle keys) {
             const Selection selection = selection_argument(h.type().monoid, keys, py::none());
             const auto ask = [&](const AnyValue& x) { return h.type().query(read, x, arguments); };
             return h.use([&](S s) { return s.node().look(selection, ask); });
           })
      .def("pending", [](H h) { return h.type().present(h.use([](S s) { return s.pending(); })); })
      .def("id", [](H h) { return h.use([](S s) { return s.host().node().id().str(); }); })
      .def("status",
           [](H h) { return h.use([](S s) { return s.host().status(now()).to_json(); }); })
      .def("problems", [](H h) {
        return py::tuple(list_of(h.use([](S s) { return s.host().problems(); }), std::identity()));
      });
}

/// `store` is None, or a Store of handoff._runtime.store.
std::shared_ptr<SharedSession> open_session(std::shared_ptr<DataType> type, const py::dict& options,
                                            const py::object& store) {
  PythonSql database(store);
  std::optional<StoreAccess> access;
  if (!store.is_none()) access = {&store.attr("files").cast<FileAccess&>(), &database};
  return std::make_shared<SharedSession>(std::move(type), session_options(options), access);
}

void bind_addressing(py::module_& module) {
  py::class_<Url>(module, "Url", py::module_local())
      .def(py::init([](py::handle text) { return Url::parse(text_argument(text, "a URL")); }))
      .def_readonly("scheme", &Url::scheme)
      .def_readonly("host", &Url::host)
      .def_readwrite("port", &Url::port)
      .def_readonly("name", &Url::name)
      .def_property_readonly("is_loopback", &Url::is_loopback)
      .def("require_safe", &Url::require_safe)
      .def("__str__", &Url::str);
  py::class_<Command>(module, "Command", py::module_local())
      .def(py::init([](std::string_view verb, const std::string& token, py::handle subject) {
        return Command(command_named(verb), token, subject.is_none() ? Id() : id_argument(subject));
      }))
      .def("request", [](const Command& command) { return py::bytes(command.request()); })
      .def("feed", [](Command& command, std::string_view bytes) -> py::object {
        const std::optional<std::string> json = command.feed(bytes);
        if (!json) return py::none();
        return py::str(*json);
      });
}

}  // namespace

void bind_host(py::module_& module) {
  module.attr("CLIENT_TIER") = client_tier;
  module.attr("DEFAULT_LIMITS") = tuning_to_python(HostOptions());
  module.def("check_limits", [](py::handle limits) {
    with_settings(HostOptions{.fresh_id = Id::random(), .tier = 0}, limits);
  });
  module.def("tokens_in", [](py::handle text) {
    return list_of(handoff::detail::tokens_in(text_argument(text, "a token")), std::identity());
  });
  module.def("as_label", [](std::string_view text) { return handoff::detail::as_label(text); });
  module.def("leak", [](py::handle object) { object.inc_ref(); });
  const py::class_<Wait, std::shared_ptr<Wait>> wait(module, "Wait", py::module_local());
  bind_sockets(module);
  SessionClass host(module, "Host");
  host.def(py::init(&open_session));
  bind_shell_methods(host);
  bind_waits(host);
  bind_reads(host);
  bind_addressing(module);
  bind_store(module);
  module.def("migrate", &migrate_file);
  bind_erase_command(module);
}

}  // namespace handoff::python
