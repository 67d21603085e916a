"""What all pictures share: two colours, and the axes to draw on."""

from reljax._types import Axes

RED = "#c0392b"
BLUE = "#1f6fb2"


def axes_or_new(ax: Axes) -> Axes:
    """The user's axes, or else those of a new figure."""
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            "plots need Matplotlib; run pip install matplotlib, or install the extra [plot]"
        ) from None
    _, ax = pyplot.subplots(figsize=(7, 4.8), layout="constrained")
    return ax
