"""Ready-made monoids, and combinators that nest them. All run in C++.

``of`` turns an observation into a value, replicas add values, and ``read`` gives the result:

>>> pages = MapOf(Record(views=Count(), visitors=HyperLogLog()))
>>> pages.read(pages.of({"/": {"views": 1, "visitors": "alice"}}))
{'/': {'views': 1, 'visitors': 1}}
"""

from typing import TYPE_CHECKING

from handoff.monoids import _combinators, _entries, _rankings, _retries, _sketches, _sums
from handoff.monoids._combinators import *  # noqa: F403
from handoff.monoids._entries import *  # noqa: F403
from handoff.monoids._rankings import *  # noqa: F403
from handoff.monoids._retries import *  # noqa: F403
from handoff.monoids._sketches import *  # noqa: F403
from handoff.monoids._sums import *  # noqa: F403

if not TYPE_CHECKING:  # a type checker follows the imports instead
    _modules = (_combinators, _entries, _rankings, _retries, _sketches, _sums)
    __all__ = sorted(name for module in _modules for name in module.__all__)
    # Pickles then name the public module, and outlive a move between the private ones.
    for _name in __all__:
        globals()[_name].__module__ = __name__
