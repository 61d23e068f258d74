"""Line charts for the paper's experiments."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beamee.model.inputs import Array
from beamee.plots.solvers import Look, known_look
from beamee.plots.style import COLOURS, MARKERS, tidy


@dataclass(frozen=True, eq=False)
class Curve:
    """One series. `check` is a Monte-Carlo estimate of the same values, drawn as markers."""

    label: str
    values: Array
    check: Array | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """Curves over a common x, with the name of their files. `caption` goes under the title."""

    name: str
    title: str
    x_label: str
    y_label: str
    x: Array
    curves: Sequence[Curve]
    log_y: bool = False
    caption: str = ""

    def columns(self) -> dict[str, Array]:
        """The data by column title."""
        columns = {self.x_label: self.x}
        for curve in self.curves:
            columns[f"{curve.label}: {self.y_label}"] = curve.values
            if curve.check is not None:
                columns[f"{curve.label} by Monte Carlo: {self.y_label}"] = curve.check
        return columns

    def figure(self) -> Figure:
        """The chart, drawn."""
        figure = Figure(figsize=(6.4, 4.8), layout="constrained")
        ax = figure.subplots()
        for index, curve in enumerate(self.curves):
            in_turn = Look(COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)])
            colour, marker = known_look(curve.label) or in_turn
            if curve.check is None:
                ax.plot(
                    self.x,
                    curve.values,
                    color=colour,
                    marker=marker,
                    markersize=4,
                    label=curve.label,
                )
            else:
                line = "--" if index % 2 else "-"
                ax.plot(self.x, curve.values, line, color=colour, label=f"{curve.label}, DE")
                ax.plot(
                    self.x,
                    curve.check,
                    marker,
                    color=colour,
                    fillstyle="none",
                    label=f"{curve.label}, Monte Carlo",
                )
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        figure.suptitle(self.title)
        ax.set_title(self.caption, fontsize="small")
        tidy(
            ax,
            xlabel=self.x_label,
            ylabel=self.y_label,
            yscale="log" if self.log_y else "linear",
        )
        return figure
