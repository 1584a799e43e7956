"""Handoff Counters for any monoid: exact totals over networks that lose and repeat messages."""

import typing

from handoff import _core as _core
from handoff import _errors, _lazy, _moved
from handoff._errors import *  # noqa: F403

# Each public name is here twice: as an import for type checkers, and in the table that loads it.
if typing.TYPE_CHECKING:
    from handoff import clients as clients
    from handoff import laws as laws
    from handoff import monoids as monoids
    from handoff import prometheus as prometheus
    from handoff import proofs as proofs
    from handoff._display.diagram import Diagram as Diagram
    from handoff._display.plot import plot_runs as plot_runs
    from handoff._display.records import Sample as Sample
    from handoff._display.records import Traffic as Traffic
    from handoff._display.widget import Explorer as Explorer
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
    from handoff.accumulators import Accumulator as Accumulator
    from handoff.clients import connect as connect
    from handoff.clients import connect_async as connect_async
    from handoff.laws import LawReport as LawReport
    from handoff.laws import LawResult as LawResult
    from handoff.laws import check_laws as check_laws
    from handoff.proofs import Proof as Proof
    from handoff.proofs import ProofResult as ProofResult
    from handoff.proofs import prove_laws as prove_laws

    __version__: str
else:
    _NAMES = {
        "_display.diagram": "Diagram",
        "_display.plot": "plot_runs",
        "_display.records": "Sample Traffic",
        "_display.widget": "Explorer",
        "_model.defined": "Monoid",
        "_model.lattice": "Lattice",
        "_model.message": "Message",
        "_model.monoid": "BaseMonoid",
        "_model.node": "Census Forgotten Node Outgoing Output Restored Row",
        "_model.plugins": "Counter CounterMap PluginReplica PNCounter get_cmake_dir get_include",
        "_model.replica": "BaseReplica Clocks Replica Token",
        "_model.tuning": "Limits Tuning",
        "_model.types": "find_type",
        "_runtime.backup": "RestoredServer backup restore",
        "_runtime.client": "AsyncClient Client",
        "_runtime.commands": "server_status",
        "_runtime.draining": "drain",
        "_runtime.erasure": "erase",
        "_runtime.migration": "Migration migrate",
        "_runtime.server": "Server",
        "_sim.explore": "explore",
        "_sim.guarantees": "Holdings Violation",
        "_sim.model_check": "ModelResult check_model",
        "_sim.network": "SteppedNetwork",
        "_sim.run": "Run",
        "_sim.simulate": "run_scenario simulate",
        "_sim.sweep": "Sweep sweep",
        "_sim.topology": "Partition Topology",
        "_sim.trace": "Trace TraceStep",
        "accumulators": "Accumulator",
        "clients": "connect connect_async",
        "laws": "LawReport LawResult check_laws",
        "proofs": "Proof ProofResult prove_laws",
    }
    _HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
    _MODULES = ("clients", "laws", "monoids", "prometheus", "proofs")

    __all__ = sorted(["monoids", *_errors.__all__, *_HOMES])

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            value = getattr(_lazy.load(f"handoff.{_HOMES[name]}"), name)
        elif name in _MODULES:
            value = _lazy.load(f"handoff.{name}")
        elif name == "__version__":
            value = _version()
        else:
            raise AttributeError(f"module 'handoff' has no attribute {name!r}")
        return globals().setdefault(name, value)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES, *_MODULES, "__version__"})

    def _version() -> str:
        metadata = _lazy.load("importlib.metadata")
        try:
            return metadata.version("monoid-handoff")
        except metadata.PackageNotFoundError:  # run from a source tree
            return "0+unknown"

    for _name in _errors.__all__:
        _lazy.public(getattr(_errors, _name))

_moved.install()
