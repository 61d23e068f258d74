"""What all pictures share."""

from typing import Any

from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^v<>"
EE_LABEL = "Energy efficiency (bit/Hz/J)"
RATE_LABEL = "Sum rate (bit/s/Hz)"


def axes(ax: Axes | None) -> Axes:
    """`ax`, or new axes."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(layout="constrained")
    return ax


def tidy(ax: Axes, **labels: Any) -> Axes:
    """Label the axes and add a light grid."""
    ax.set(**labels)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax
