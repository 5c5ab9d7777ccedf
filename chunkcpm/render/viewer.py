"""A view to turn and magnify with the mouse."""

from collections.abc import Mapping
from functools import partial

from chunkcpm.errors import InputError, require_whole
from chunkcpm.render.colours import Colouring, Limits
from chunkcpm.render.depiction import Depiction
from chunkcpm.render.page import Viewer, build_page
from chunkcpm.render.subject import Field, Source, Subject, depict_file, is_file
from chunkcpm.render.view import DEFAULT_VIEW, View

_SAMPLES = 4_000_000
_OWN_COLOURS = Colouring()


def rotatable(
    source: Source,
    field: Field | Mapping[str, Field] = None,
    *,
    points: int = _SAMPLES,
    view: View = DEFAULT_VIEW,
    limits: Limits | None = None,
    cmap: str | None = None,
    channel: int | None = None,
) -> Viewer:
    """Make a web page of a field to turn and magnify, or of two with a slider that wipes between them.

    `source` is a run, the path of its store, a band, or a file. `field` is as for `picture`, and a dict
    holds one or two. Triangles without a texture share at most so many coloured `points`, beyond
    their corners. `view` is where the page begins; `limits`, `cmap` and `channel` choose the colours.
    """
    require_whole("points", points, 1000)
    colouring = Colouring(limits, cmap, channel)
    if is_file(source):
        return page_of(depict_file(source, field), view, colouring=colouring, samples=points)
    subject = Subject(source)
    fields = field if isinstance(field, Mapping) else {subject.title(field): field}
    if len(fields) not in (1, 2):
        raise InputError(f"a page cannot show {len(fields)} fields", "give one, or two to compare")
    sides = {str(title): subject.depiction(each) for title, each in fields.items()}
    return build_page(sides, partial(subject.scale, fields.values(), colouring=colouring), view, points)


def page_of(
    sides: Mapping[str, Depiction],
    view: View,
    title: str = "",
    colouring: Colouring = _OWN_COLOURS,
    samples: int = _SAMPLES,
) -> Viewer:
    """Make a page of the pictures of one or two files."""
    is_colour = all(each.is_colour for each in sides.values())
    return build_page(sides, partial(colouring.scale, is_colour=is_colour), view, samples, title)
