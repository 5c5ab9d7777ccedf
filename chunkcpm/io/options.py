"""What a user can say about a file beyond its name."""

from dataclasses import dataclass

from chunkcpm.errors import InputError, require_choice


@dataclass(frozen=True)
class ReadOptions:
    surface: str | None = None
    """"sphere" reads the input as an equirectangular image."""
    texture: str | None = None
    """An image to use in place of the mesh's own texture."""
    data: str | None = None
    """A file with one row per vertex, or a volume to sample."""
    mask: str | None = None
    """A file or a property with one value per vertex: 0 makes a hole."""
    properties: tuple[str, ...] = ()
    """The names of the properties, point arrays or columns to filter."""
    axes: str | None = None
    """The order of a plain zarr volume's axes, such as "zyx"."""

    def __post_init__(self) -> None:
        # JSON gives the tuple back as a list, and one name needs no tuple.
        names = (self.properties,) if isinstance(self.properties, str) else self.properties or ()
        object.__setattr__(self, "properties", tuple(dict.fromkeys(names)))
        if self.surface is not None:
            require_choice("--surface", self.surface, ("sphere",))
        if self.texture and (self.data or self.properties):
            raise InputError("--texture and --data or --property each name a picture: give only one")
        if self.axes and not self.data:
            raise InputError("--axes describes a volume: give the volume with --data")
