"""Handoff Counters for any monoid: exact totals over networks that lose and repeat messages."""

import importlib.metadata

from handoff import _moved, monoids
from handoff._display.diagram import Diagram
from handoff._display.plot import plot_runs
from handoff._display.records import Sample, Traffic
from handoff._errors import (
    AccessDenied,
    Busy,
    ClientClosed,
    CountOverflow,
    DecodeError,
    Error,
    FlushTimeout,
    IdReused,
    ListenError,
    MessageRefused,
    MonoidMismatch,
    NotFetched,
    Retiring,
    ServerRefused,
    StoreError,
    StoreLocked,
    StoreMismatch,
    TooMuchPending,
)
from handoff._model.defined import Monoid
from handoff._model.message import Message
from handoff._model.monoid import BaseMonoid
from handoff._model.node import Census, Forgotten, Node, Outgoing, Output, Restored, Row
from handoff._model.plugins import (
    Counter,
    CounterMap,
    PluginReplica,
    PNCounter,
    get_cmake_dir,
    get_include,
)
from handoff._model.replica import BaseReplica, Clocks, Replica, Token
from handoff._model.tuning import Tuning
from handoff._model.types import find_type
from handoff._runtime.backup import RestoredServer, backup, restore
from handoff._runtime.client import AsyncClient, Client
from handoff._runtime.commands import server_status
from handoff._runtime.limits import Limits
from handoff._runtime.server import Server
from handoff._sim.network import SteppedNetwork
from handoff._sim.run import Run
from handoff._sim.simulate import run_scenario, simulate
from handoff._sim.topology import Partition, Topology
from handoff.clients import connect, connect_async
from handoff.laws import LawReport, LawResult, check_laws

_moved.install()

try:
    __version__ = importlib.metadata.version("monoid-handoff")
except importlib.metadata.PackageNotFoundError:  # run from a source tree
    __version__ = "0+unknown"

__all__ = [
    "AccessDenied",
    "AsyncClient",
    "BaseMonoid",
    "BaseReplica",
    "Busy",
    "Census",
    "Client",
    "ClientClosed",
    "Clocks",
    "CountOverflow",
    "Counter",
    "CounterMap",
    "DecodeError",
    "Diagram",
    "Error",
    "FlushTimeout",
    "Forgotten",
    "IdReused",
    "LawReport",
    "LawResult",
    "Limits",
    "ListenError",
    "Message",
    "MessageRefused",
    "Monoid",
    "MonoidMismatch",
    "Node",
    "NotFetched",
    "Outgoing",
    "Output",
    "PNCounter",
    "Partition",
    "PluginReplica",
    "Replica",
    "Restored",
    "RestoredServer",
    "Retiring",
    "Row",
    "Run",
    "Sample",
    "Server",
    "ServerRefused",
    "SteppedNetwork",
    "StoreError",
    "StoreLocked",
    "StoreMismatch",
    "Token",
    "TooMuchPending",
    "Topology",
    "Traffic",
    "Tuning",
    "backup",
    "check_laws",
    "connect",
    "connect_async",
    "find_type",
    "get_cmake_dir",
    "get_include",
    "monoids",
    "plot_runs",
    "restore",
    "run_scenario",
    "server_status",
    "simulate",
]
