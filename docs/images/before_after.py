"""Draw the README's picture from the torus and ear demos."""

import tempfile
from pathlib import Path

from PIL import Image

import chunkcpm as cpm
from chunkcpm.experiments import run_demo

HEIGHT = 400


def before_and_after(store: Path, panels: dict[str, int | None], view: cpm.render.View) -> Image.Image:
    run = cpm.open_run(store)
    grey = {} if run.is_colour else {"cmap": "gray", "limits": (0, 1)}
    figure = cpm.render.picture(run, panels, view=view, **grey)
    for bar in figure.axes[len(panels) :]:
        bar.remove()
    figure.savefig(store.with_suffix(".png"), bbox_inches="tight")
    image = Image.open(store.with_suffix(".png")).convert("RGB")
    return image.resize((round(image.width * HEIGHT / image.height), HEIGHT), Image.Resampling.LANCZOS)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_demo("torus", folder)
        run_demo("ear", folder)
        torus = before_and_after(
            folder / "torus-edge.zarr", {"Noisy": 0, "Edge-enhancing": None}, cpm.render.View(0, 70)
        )
        ear = before_and_after(
            folder / "ear.zarr", {"Speckled": 0, "Coherence-enhancing": None}, cpm.render.View(10, 5)
        )
    both = Image.new("RGB", (torus.width + ear.width, HEIGHT))
    both.paste(torus)
    both.paste(ear, (torus.width, 0))
    both.quantize(kmeans=100).save(Path(__file__).with_name("before-after.png"), optimize=True)


if __name__ == "__main__":
    main()
