"""Pin-jointed trusses in two or three dimensions, assembled as in NumPy. The other truss examples use it."""

from dataclasses import dataclass

import numpy as np

import rbdo_model as rb


@dataclass
class Truss:
    nodes: np.ndarray  # a row of coordinates for each
    bars: list  # pairs of nodes
    supports: list  # the nodes that are pinned

    def __post_init__(self):
        self.nodes = np.array(self.nodes, dtype=float)
        self.dofs = np.arange(self.nodes.size).reshape(self.nodes.shape)
        self.free = np.delete(self.dofs, self.supports, axis=0).ravel()
        spans = np.array([self.nodes[b] - self.nodes[a] for a, b in self.bars])
        self.lengths = np.linalg.norm(spans, axis=1)
        self.cosines = np.hstack([-spans, spans]) / self.lengths[:, None]  # elongation = cosines · end displacements
        self.ends = [self.dofs[list(bar)].ravel() for bar in self.bars]

    def _assembled(self, elements):
        matrix = rb.zeros((self.nodes.size, self.nodes.size))
        for ends, element in zip(self.ends, elements):
            matrix[np.ix_(ends, ends)] += element
        return matrix[np.ix_(self.free, self.free)]

    def stiffness(self, rigidities):
        """From each bar's E A."""
        return self._assembled(k * np.outer(c, c) for k, c in zip(rigidities / self.lengths, self.cosines))

    def mass(self, masses):
        """With half of each bar's mass at either end."""
        return self._assembled(mass / 2 * np.eye(len(self.ends[0])) for mass in masses)

    def response(self, rigidities, loads):
        """The displacements by node and axis, and the strain of each bar. `loads` are by node and axis too."""
        u = rb.zeros(self.nodes.size)
        u[self.free] = rb.linalg.solve(self.stiffness(rigidities), loads.ravel()[self.free])
        strains = np.array([c @ u[ends] for c, ends in zip(self.cosines, self.ends)]) / self.lengths
        return u.reshape(self.nodes.shape), strains

    def draw(self, areas, binding, path=None):
        """A plane truss, with each bar as wide as the root of its area. Needs Matplotlib."""
        from matplotlib.collections import LineCollection
        from matplotlib.figure import Figure

        figure, widths = Figure(figsize=(4.6, 6.4), layout="constrained"), 7 * np.sqrt(areas / areas.max())
        axes = figure.subplots(subplot_kw={"aspect": "equal"})
        for chosen, colour, label in ((~binding, "0.55", "has room"), (binding, "tab:red", "at its limit")):
            bars = self.nodes[np.array(self.bars)[chosen]]
            axes.add_collection(LineCollection(bars, linewidths=widths[chosen], color=colour, capstyle="round"))
            axes.plot([], color=colour, linewidth=3, label=label)
        axes.plot(*self.nodes[self.supports].T, "k^", markersize=12)
        axes.axis("off")
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        if path:
            figure.savefig(path, dpi=110)
        return figure
