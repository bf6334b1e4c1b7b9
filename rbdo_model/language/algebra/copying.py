"""Pickling and deep copying of graphs of any depth.

Both recurse into an object's state, so a sum of some hundred terms would overflow the stack. A node's state therefore
opens with the nodes under it, arguments first. Each of those then finds its own arguments copied already.
"""

from __future__ import annotations

import threading
import weakref

from rbdo_model.aliases import Node
from rbdo_model.language.algebra.printing import ordered

_local = threading.local()


class _Visited:
    """The nodes that the current pickler or copy has reached. It travels in their states, so it lives as long."""

    def __init__(self) -> None:
        self.nodes: set[Node] = set()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return list, ()


def nodes_to_copy_first(node: Node) -> list[object]:
    """Those under the node that are not yet reached. The time is linear in the graph, over all its nodes."""
    visited = _local.visited() if hasattr(_local, "visited") else None
    if visited is None or node in visited.nodes:  # no copy asks twice, so this is a new one
        visited = _Visited()
        _local.visited = weakref.ref(visited)
    visited.nodes.add(node)
    return [visited, *(below for below in ordered(node.args, visited.nodes) if below.args)]
