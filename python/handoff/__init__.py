"""Handoff Counters for any monoid: exact totals over networks that lose and repeat messages."""

import importlib.metadata
import typing

from handoff import _errors, _moved
from handoff import monoids as monoids
from handoff._display.diagram import Diagram as Diagram
from handoff._display.plot import plot_runs as plot_runs
from handoff._display.records import Sample as Sample
from handoff._display.records import Traffic as Traffic
from handoff._display.widget import Explorer as Explorer
from handoff._errors import *  # noqa: F403
from handoff._model.defined import Monoid as Monoid
from handoff._model.lattice import Lattice as Lattice
from handoff._model.message import Message as Message
from handoff._model.monoid import BaseMonoid as BaseMonoid
from handoff._model.node import Census as Census
from handoff._model.node import Forgotten as Forgotten
from handoff._model.node import Node as Node
from handoff._model.node import Outgoing as Outgoing
from handoff._model.node import Output as Output
from handoff._model.node import Restored as Restored
from handoff._model.node import Row as Row
from handoff._model.plugins import Counter as Counter
from handoff._model.plugins import CounterMap as CounterMap
from handoff._model.plugins import PluginReplica as PluginReplica
from handoff._model.plugins import PNCounter as PNCounter
from handoff._model.plugins import get_cmake_dir as get_cmake_dir
from handoff._model.plugins import get_include as get_include
from handoff._model.replica import BaseReplica as BaseReplica
from handoff._model.replica import Clocks as Clocks
from handoff._model.replica import Replica as Replica
from handoff._model.replica import Token as Token
from handoff._model.tuning import Limits as Limits
from handoff._model.tuning import Tuning as Tuning
from handoff._model.types import find_type as find_type
from handoff._runtime.backup import RestoredServer as RestoredServer
from handoff._runtime.backup import backup as backup
from handoff._runtime.backup import restore as restore
from handoff._runtime.client import AsyncClient as AsyncClient
from handoff._runtime.client import Client as Client
from handoff._runtime.commands import server_status as server_status
from handoff._runtime.draining import drain as drain
from handoff._runtime.erasure import erase as erase
from handoff._runtime.migration import Migration as Migration
from handoff._runtime.migration import migrate as migrate
from handoff._runtime.server import Server as Server
from handoff._sim.explore import explore as explore
from handoff._sim.guarantees import Holdings as Holdings
from handoff._sim.guarantees import Violation as Violation
from handoff._sim.model_check import ModelResult as ModelResult
from handoff._sim.model_check import check_model as check_model
from handoff._sim.network import SteppedNetwork as SteppedNetwork
from handoff._sim.run import Run as Run
from handoff._sim.simulate import run_scenario as run_scenario
from handoff._sim.simulate import simulate as simulate
from handoff._sim.sweep import Sweep as Sweep
from handoff._sim.sweep import sweep as sweep
from handoff._sim.topology import Partition as Partition
from handoff._sim.topology import Topology as Topology
from handoff._sim.trace import Trace as Trace
from handoff._sim.trace import TraceStep as TraceStep
from handoff.clients import connect as connect
from handoff.clients import connect_async as connect_async
from handoff.laws import LawReport as LawReport
from handoff.laws import LawResult as LawResult
from handoff.laws import check_laws as check_laws
from handoff.proofs import Proof as Proof
from handoff.proofs import ProofResult as ProofResult
from handoff.proofs import prove_laws as prove_laws

_moved.install()

try:
    __version__ = importlib.metadata.version("monoid-handoff")
except importlib.metadata.PackageNotFoundError:  # run from a source tree
    __version__ = "0+unknown"

if not typing.TYPE_CHECKING:  # a type checker follows the imports instead
    __all__ = sorted(["monoids", *(name for name, value in vars().items() if callable(value))])

    # Tracebacks and pickles name these classes by the public module, and not by a private one.
    _classes = [getattr(_errors, name) for name in _errors.__all__]
    _classes += [Monoid, Replica, Message, Node, Counter, PNCounter, CounterMap]
    _classes += [
        Client,
        AsyncClient,
        Server,
        RestoredServer,
        Migration,
        SteppedNetwork,
        Diagram,
        Topology,
    ]
    _classes += [Explorer, ModelResult, Trace, TraceStep, Lattice, Sweep, Holdings, Violation]
    for _class in _classes:
        _class.__module__ = __name__
