"""The pinned releases, and what counts as breaking one. A release's folder never changes."""

import json
from pathlib import Path

import pytest

RELEASES = sorted(Path(__file__).parent.glob("v[0-9]*"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text())


def breaks(then, now, path=()):
    """Each way in which `now` offers less than `then`. Adding to the interface is no break.

    A few keys have rules of their own: "in order" may only grow at its end, "required" may only
    shrink, and "lowest" and "highest" may only widen or go.
    """
    key, where = path[-1] if path else None, " > ".join(map(str, path))
    if isinstance(then, dict) and isinstance(now, dict):
        for name, value in then.items():
            if name in now:
                yield from breaks(value, now[name], (*path, name))
            elif name not in ("lowest", "highest"):
                yield f"{where}: {name} is gone"
    elif isinstance(then, list) and isinstance(now, list):
        if key == "in order" and len(now) >= len(then):
            for place, item in enumerate(then):
                yield from breaks(item, now[place], (*path, place))
        elif key == "required":
            yield from (f"{where}: {item} is new" for item in now if item not in then)
        else:
            yield from (f"{where}: {item} is gone" for item in then if item not in now)
    elif key in ("lowest", "highest"):
        if now > then if key == "lowest" else now < then:
            yield f"{where}: {then} has narrowed to {now}"
    elif now != then:
        yield f"{where}: {then!r} is now {now!r}"
