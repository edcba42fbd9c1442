"""Labels for an axis of trading time, and for one of the time of day."""

import numpy as np
from matplotlib.axes import Axes

from intertick.evaluation.findings import local_time
from intertick.evaluation.report.canvas import INK
from intertick.events.session import DAY_SECONDS, Session
from intertick.numerics.jit import Floats, Ints

_MOST_MARKS = 5


def mark_times(axes: Axes, times: Ints, zone: str) -> None:
    """The axis is trading time, so the labels go where days begin."""
    moments = [local_time(time, zone) for time in times]
    days = np.array([moment.toordinal() for moment in moments])
    marks, pattern = np.flatnonzero(np.diff(days, prepend=0)), "%b %d"
    if len(marks) <= 2:
        second_day, pattern = marks[1:], "%b %d %H:%M"
        marks = np.arange(0, len(times), -(-len(times) // 4))
        for start in second_day:
            axes.axvline(start, color=INK, linewidth=0.6)
            marks[np.abs(marks - start) < len(times) / 25] = start
    marks = marks[:: -(-len(marks) // _MOST_MARKS)]
    axes.set_xticks(marks, [moments[mark].strftime(pattern) for mark in marks])
    axes.set_xlim(0, len(times))


def mark_times_of_day(axes: Axes, session: Session, slots: int) -> Floats:
    """Label the axis, which is in seconds from midnight, and give the middles of equal slots."""
    opens, closes = session.stretches()[0][0], session.stretches()[-1][1]
    spans = (60, 300, 900, 1800, 3600, 7200, 14_400, 21_600)
    step = next(span for span in spans if closes - opens <= 5 * span)
    marks = np.arange(-(-opens // step) * step, closes + 1, step)
    clock = [f"{mark % DAY_SECONDS // 3600:02}:{mark % 3600 // 60:02}" for mark in marks]
    axes.set_xticks(marks, clock)
    axes.set_xlim(opens, closes)
    return opens + (closes - opens) * (np.arange(slots) + 0.5) / slots
