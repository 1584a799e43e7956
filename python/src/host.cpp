#include "host.hpp"

#include <pybind11/pybind11.h>

#include <algorithm>
#include <any>
#include <chrono>
#include <cstddef>
#include <exception>
#include <handoff/host/url.hpp>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "store.hpp"
#include "submodule.hpp"
#include "update_buffer.hpp"

template class handoff::Host<handoff::python::AnyMonoid>;
template class handoff::Session<handoff::python::AnyMonoid>;

namespace handoff::python {
namespace {

Time steady_now() {
  return std::chrono::duration_cast<Time>(std::chrono::steady_clock::now().time_since_epoch());
}

/// From a handoff.Limits.
void apply_limits(HostOptions& options, py::handle limits) {
  options.max_connections =
      integer_argument<std::size_t>(limits.attr("max_connections"), "max_connections");
  options.hello_timeout = seconds_argument(limits.attr("hello_timeout"), "hello_timeout");
  options.silence_timeout = seconds_argument(limits.attr("silence_timeout"), "silence_timeout");
}

py::dict default_limits() {
  const HostOptions options;
  py::dict limits;
  limits["max_connections"] = options.max_connections;
  limits["hello_timeout"] = to_seconds(options.hello_timeout);
  limits["silence_timeout"] = to_seconds(options.silence_timeout);
  return limits;
}

void check_limits(py::handle limits) {
  HostOptions options{.fresh_id = Id::random(), .tier = 0};
  apply_limits(options, limits);
  options.validate();
}

SessionOptions session_options(const py::dict& given) {
  HostOptions options{
      .id = given["id"].is_none() ? Id() : id_argument(given["id"]),
      .fresh_id = Id::random(),
      .tier = tier_argument(given["tier"]),
      .type_name = std::string(text_argument(given["type_name"], "type_name")),
      .credentials = {std::string(text_argument(given["token"], "token")),
                      std::string(text_argument(given["peer_token"], "peer_token"))},
      .tuning = tuning_argument(given["tuning"])};
  for_each_of(given["urls"], "urls",
              [&](py::handle url) { options.urls.emplace_back(text_argument(url, "a URL")); });
  apply_limits(options, given["limits"]);
  options.validate();
  return {.host = std::move(options),
          .linger = seconds_argument(given["linger"], "linger"),
          .data_name = given["data_name"].cast<std::string>(),
          .pending_phrase = "and {} is pending"};
}

/// None, or (keys and values to write, in turn; keys to delete; watermark).
py::object batch_to_python(const HostOutput& out) {
  if (out.rows.empty()) return py::none();
  py::list written;
  py::list erased;
  for (const Row& row : out.rows) {
    (row.value.empty() ? erased : written).append(py::bytes(row.key));
    if (!row.value.empty()) written.append(py::bytes(row.value));
  }
  return py::make_tuple(written, erased, py::bytes(out.watermark));
}

py::list log_to_python(const std::vector<LogLine>& lines) {
  py::list log;
  for (const LogLine& line : lines)
    log.append(py::make_tuple(static_cast<int>(line.level), line.text));
  return log;
}

py::list wakers_of(const std::vector<std::shared_ptr<Wait>>& waits) {
  py::list wakers;
  for (const auto& wait : waits) wakers.append(std::any_cast<py::object>(wait->waiter));
  return wakers;
}

py::tuple poll_session(SharedSession& shared) {
  py::object delay = py::none();
  const SessionOutput out = shared.use([&](AnySession& session) {
    shared.begin_poll();
    const Time now = steady_now();
    SessionOutput polled = session.poll(now);
    if (const auto next = session.next_deadline())
      delay = py::float_(to_seconds(std::max(*next, now) - now));
    return polled;
  });
  py::list dials;
  py::list writes;
  py::list closes;
  for (const Dial& dial : out.dials) dials.append(py::make_tuple(dial.connection, dial.url));
  for (const Write& write : out.writes) {
    writes.append(py::make_tuple(write.connection, py::bytes(write.bytes)));
  }
  for (const Connection connection : out.closes) closes.append(connection);
  return py::make_tuple(batch_to_python(out), dials, writes, closes, log_to_python(out.log),
                        wakers_of(out.ended), out.last, delay);
}

using SessionClass = py::class_<SharedSession, std::shared_ptr<SharedSession>>;
using H = SharedSession&;
using S = AnySession&;

void bind_shell_methods(SessionClass& host) {
  host.def("set_waker", &SharedSession::set_waker)
      .def("poll", &poll_session)
      .def("stop", &SharedSession::stop)
      .def("fail",
           [](H h, py::handle error, const std::string& cause) {
             py::set_error(py::type::handle_of(error), error);
             const auto failure = std::make_exception_ptr(py::error_already_set());
             h.change([&](S s) { s.fail(failure, cause); });
           })
      .def("report", [](H h) { return log_to_python(h.use([](S s) { return s.report(); })); })
      .def("finish", [](H h) { return wakers_of(h.use([](S s) { return s.finish(); })); })
      .def("stored", [](H h) { h.change([](S s) { s.stored(steady_now()); }); })
      .def("accepted",
           [](H h) { return h.change([](S s) { return s.host().accepted(steady_now()); }); })
      .def("connected", [](H h, Connection c) { h.change([&](S s) { s.host().connected(c); }); })
      .def("received",
           [](H h, Connection c, std::string_view bytes) {
             h.change([&](S s) { s.received(c, bytes, steady_now()); });
           })
      .def("closed",
           [](H h, Connection c, std::string_view cause, bool untrusted) {
             h.change([&](S s) { s.host().closed(c, cause, steady_now(), untrusted); });
           })
      .def("congested", [](H h, Connection c,
                           bool full) { h.change([&](S s) { s.host().congested(c, full); }); })
      .def("limit_messages",
           [](H h, std::size_t bytes) { h.change([&](S s) { s.host().limit_messages(bytes); }); });
}

/// Runs `begin(session)`, and sees that `wake()` is called when its wait is over.
template <class Begin>
std::shared_ptr<Wait> begin_wait(H shared, const py::object& wake, const Begin& begin) {
  bool over = false;
  std::shared_ptr<Wait> wait = shared.change([&](S session) {
    std::shared_ptr<Wait> begun = begin(session);
    begun->waiter = wake;
    over = begun->over;
    return begun;
  });
  if (over) call_python(wake);
  return wait;
}

void raise_error_of(const Wait& wait) {
  try {
    handoff::detail::throw_if(wait.error);
  } catch (const py::error_already_set& error) {
    // pybind11 raises each of these only once, and one failure may end many waits.
    py::set_error(error.type(), error.value());
    throw py::error_already_set();
  }
}

/// Infinity is a century.
Duration timeout_argument(double seconds) {
  return seconds_argument(py::float_(std::min(seconds, 3e9)), "timeout");
}

void bind_waits(SessionClass& host) {
  using W = const py::object&;
  host.def("until_started",
           [](H h, W wake) { return begin_wait(h, wake, [](S s) { return s.until_started(); }); })
      .def("until_ended",
           [](H h, W wake) { return begin_wait(h, wake, [](S s) { return s.until_ended(); }); })
      .def("flush",
           [](H h, W wake, double seconds) {
             return begin_wait(
                 h, wake, [&](S s) { return s.flush(timeout_argument(seconds), steady_now()); });
           })
      .def("refresh",
           [](H h, W wake, double seconds, py::handle keys, py::handle prefix) {
             const Selection selection = selection_argument(keys, prefix);
             return begin_wait(h, wake, [&](S s) {
               return s.refresh(selection, timeout_argument(seconds), steady_now());
             });
           })
      .def("close", [](H h, W wake, double seconds) {
        return begin_wait(h, wake,
                          [&](S s) { return s.close(timeout_argument(seconds), steady_now()); });
      });
}

void bind_reads(SessionClass& host) {
  host.def("watch",
           [](H h, py::handle every, py::handle keys) {
             const Duration period = seconds_argument(every, "refresh_every");
             const Selection selection = selection_argument(keys, py::none());
             h.change([&](S s) { s.watch(period, selection); });
           })
      .def("value",
           [](H h, py::handle keys, py::handle prefix) {
             const Selection selection = selection_argument(keys, prefix);
             return h.use([&](S s) {
               const AnyValue& x = s.node().value(selection);
               if (selection == Selection::everything()) return h.type().present(x);
               return h.type().present(selected(h.type().monoid, x, selection));
             });
           })
      .def("query",
           [](H h, std::string_view read, const py::tuple& arguments, py::handle keys) {
             const Selection selection = selection_argument(keys, py::none());
             return h.use(
                 [&](S s) { return h.type().query(read, s.node().value(selection), arguments); });
           })
      .def("pending", [](H h) { return h.type().present(h.use([](S s) { return s.pending(); })); })
      .def("id", [](H h) { return h.use([](S s) { return s.host().node().id().str(); }); })
      .def("status",
           [](H h) { return h.use([](S s) { return s.host().status(steady_now()).to_json(); }); })
      .def("problems", [](H h) {
        py::list lines;
        for (const auto& line : h.use([](S s) { return s.host().problems(); })) lines.append(line);
        return py::tuple(lines);
      });
}

/// `store` is None, or a Store of handoff._runtime.store.
std::shared_ptr<SharedSession> open_session(std::shared_ptr<DataType> type, const py::dict& options,
                                            const py::object& store, UpdateBuffer* buffer) {
  PythonSql database(store);
  std::optional<StoreAccess> access;
  if (!store.is_none()) access = {&store.attr("files").cast<StoreFiles&>(), &database};
  auto session =
      std::make_shared<SharedSession>(std::move(type), session_options(options), access, buffer);
  if (buffer != nullptr) buffer->attach(session);
  return session;
}

Command make_command(std::string_view verb, std::string token, py::handle subject) {
  return Command(command_named(verb), std::move(token),
                 subject.is_none() ? Id() : id_argument(subject));
}

void bind_addressing(py::module_& module) {
  py::class_<Url>(module, "Url", py::module_local())
      .def(py::init([](py::handle text) { return Url::parse(text_argument(text, "a URL")); }))
      .def_readonly("scheme", &Url::scheme)
      .def_readonly("host", &Url::host)
      .def_readwrite("port", &Url::port)
      .def_readonly("name", &Url::name)
      .def("require_safe", &Url::require_safe)
      .def("__str__", &Url::str);
  py::class_<Command>(module, "Command", py::module_local())
      .def(py::init(&make_command))
      .def("request", [](const Command& command) { return py::bytes(command.request()); })
      .def("feed", [](Command& command, std::string_view bytes) -> py::object {
        const std::optional<std::string> json = command.feed(bytes);
        if (!json) return py::none();
        return py::str(*json);
      });
}

void bind_host(py::module_& module) {
  module.attr("CLIENT_TIER") = client_tier;
  module.attr("DEFAULT_LIMITS") = default_limits();
  module.def("check_limits", &check_limits);
  module.def("leak", [](py::handle object) { object.inc_ref(); });
  py::class_<Wait, std::shared_ptr<Wait>>(module, "Wait", py::module_local())
      .def("raise_error", &raise_error_of);
  SessionClass host(module, "Host");
  host.def(py::init(&open_session), py::keep_alive<1, 5>());
  bind_shell_methods(host);
  bind_waits(host);
  bind_reads(host);
  bind_addressing(module);
  bind_store(module);
}

const Submodule host_submodule("host", &bind_host);

}  // namespace
}  // namespace handoff::python
