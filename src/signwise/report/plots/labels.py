"""Names points in a scatter plot, where there is room."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from signwise.report.plots.style import label

# In points.
_DISTANCES, _CLEARANCE = (5, 12, 20, 30), 3
_FAR_DISTANCES = (45, 60, 80, 105, 135)
_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def name_points(
    axes: Any, points: np.ndarray, names: Sequence[tuple[int, str]], *, asked: int = 0
) -> None:
    """Give each name the nearest place that covers no point, name or leader, or leave it out.

    Call this last: it fixes the figure's layout.

    Args:
        axes: Where the points are drawn.
        points: N x 2, every point of the plot.
        names: A point's position among them and its name, the most important first.
        asked: How many of the first names the user asked for. They are bold, and may stand far off.
    """
    figure = axes.figure
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    axes.set_autoscale_on(False)
    pixel, frame = figure.dpi / 72, axes.get_window_extent()
    occupied = axes.transData.transform(points)
    boxes: list[Bbox] = []
    for rank, (i, name) in enumerate(names):
        weight = "bold" if rank < asked else "normal"
        text = axes.text(0, 0, label(name, 24), size=7, weight=weight, ha="center", va="center")
        distances = _DISTANCES + _FAR_DISTANCES * (rank < asked)
        size, anchor = text.get_window_extent().size, occupied[i]
        for distance, direction in ((d, way) for d in distances for way in _DIRECTIONS):
            near = anchor + direction / np.linalg.norm(direction) * distance * pixel
            centre = near + direction * size / 2
            box = Bbox([centre - size / 2, centre + size / 2])
            room = box.padded(_CLEARANCE * pixel)
            leader = np.linspace(anchor, near, distance)
            inside = frame.contains(*room.min) and frame.contains(*room.max)
            if not inside or room.count_overlaps(boxes) or room.count_contains(occupied):
                continue
            if any(other.count_contains(leader) for other in boxes):
                continue
            to_data = axes.transData.inverted().transform
            text.set_position(to_data(centre))
            line = ("#000000", 3) if rank < asked else ("#777777", 0.5)
            axes.plot(*to_data([anchor, near]).T, color=line[0], linewidth=0.4, zorder=line[1])
            boxes.append(box)
            occupied = np.vstack([occupied, leader])
            break
        else:
            text.remove()
