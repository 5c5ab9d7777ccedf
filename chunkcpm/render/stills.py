"""Shaded pictures of fields."""

from collections.abc import Iterable, Mapping

import numpy as np

from chunkcpm.errors import InputError
from chunkcpm.render.colours import Colouring, Limits
from chunkcpm.render.figure import Picture, draw
from chunkcpm.render.panels import side_by_side
from chunkcpm.render.scene import Scene
from chunkcpm.render.subject import Field, Source, Subject, depict_file, is_file
from chunkcpm.render.view import DEFAULT_VIEW, View

_SNAPSHOTS_IN_A_ROW = 5


def picture(
    source: Source,
    field: Field | Mapping[str, Field] = None,
    *,
    view: View = DEFAULT_VIEW,
    limits: Limits | None = None,
    cmap: str | None = None,
    channel: int | None = None,
    columns: int | None = None,
) -> Picture:
    """Draw a shaded picture of a field, or one panel for each item of a dict from titles to fields.

    `source` is a run, the path of its store, a band, or a file. A field is the step of a snapshot,
    a DataArray on the band, a function of points, or None for the last snapshot.
    Colour pictures keep their colours. Other fields, and any field for which you name a `channel`
    or a Matplotlib `cmap`, get a colour bar between `limits`. All panels share one scale.
    """
    if is_file(source):
        return side_by_side(depict_file(source, field), view, Colouring(limits, cmap, channel))
    subject = Subject(source)
    fields = field if isinstance(field, Mapping) else {subject.title(field): field}
    return _panels(subject, fields, view, Colouring(limits, cmap, channel), columns)


def snapshots(
    run: Source,
    steps: Iterable[int] | None = None,
    *,
    view: View = DEFAULT_VIEW,
    limits: Limits | None = None,
    cmap: str | None = None,
    channel: int | None = None,
) -> Picture:
    """Draw a row of snapshots: by default up to five, evenly spread from the first to the last."""
    subject = Subject(run)
    fields = {subject.title(step): step for step in subject.steps(steps, _SNAPSHOTS_IN_A_ROW)}
    return _panels(subject, fields, view, Colouring(limits, cmap, channel))


def difference(
    source: Source,
    before: Field = 0,
    after: Field = None,
    *,
    view: View = DEFAULT_VIEW,
    limits: Limits | None = None,
    channel: int | None = None,
) -> Picture:
    """Draw `after − before`: by default, all that a run has changed.

    Of several channels it shows the root mean square, unless you name one.
    """
    subject = Subject(source)
    scene = Scene(subject.surface, view)
    old, new = subject.values(before, scene.sites), subject.values(after, scene.sites)
    if old.shape != new.shape:
        raise InputError(f"the fields have {old.shape[1]} and {new.shape[1]} channels: give two of a kind")
    change = new - old
    title = f"{subject.title(after) or 'after'} − {subject.title(before) or 'before'}"
    is_signed = channel is not None or change.shape[1] == 1
    if not is_signed:
        change, title = np.sqrt(np.mean(change**2, axis=1, keepdims=True)), f"{title}, RMS of the channels"
    reach = np.abs(Colouring(channel=channel).scale([change], is_colour=False).limits).max()
    colouring = Colouring(
        limits or (-reach if is_signed else 0, reach), "RdBu_r" if is_signed else "magma", channel
    )
    return draw(scene, {title: change}, colouring.scale([change], is_colour=False))


def _panels(
    subject: Subject,
    fields: Mapping[str, Field],
    view: View,
    colouring: Colouring,
    columns: int | None = None,
) -> Picture:
    scene = Scene(subject.surface, view)
    values = {title: subject.values(field, scene.sites) for title, field in fields.items()}
    return draw(scene, values, subject.scale(fields.values(), list(values.values()), colouring), columns)
