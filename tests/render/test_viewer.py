"""The web page, opened from a file in headless Chromium with the network off."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image

from chunkcpm import render
from chunkcpm.errors import InputError

WIDTH, HEIGHT = 400, 300
LEVEL = render.View(azimuth=0, elevation=0)
FRONT = ("--azimuth", 0, "--elevation", 0)
RED, GREEN, BLUE = 255 * np.eye(3, dtype=np.uint8)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs chromium on the PATH")
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright, from the extra dev")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-quic"]
        )


@pytest.fixture
def visit(browser):
    """Opens a page. It must ask for nothing but itself, and raise no error."""
    tab = browser.new_page(viewport={"width": WIDTH, "height": HEIGHT}, offline=True)
    faults = []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("console", lambda message: message.type == "error" and faults.append(message.text))
    tab.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))

    def opened(path):
        tab.goto(path.absolute().as_uri())
        return tab

    yield opened
    tab.close()
    assert faults == []


def screenshot(tab, frame=None):
    (frame or tab).wait_for_selector("canvas[aria-busy=false]", timeout=120_000)
    # How much of the surface the footer covers depends on the machine's fonts.
    image = tab.screenshot(style="footer { display: none }")
    return np.asarray(Image.open(io.BytesIO(image)).convert("RGB"), int)


def hues(tab, *places):
    """The strongest of red, green and blue at pixels that are counted from the middle."""
    pixels = screenshot(tab)
    found = [pixels[HEIGHT // 2 + down, WIDTH // 2 + right] for right, down in places]
    return "".join("rgb"[pixel.argmax()] if np.ptp(pixel) > 80 else "-" for pixel in found)


def drag(tab, right, down, start=(WIDTH // 4, HEIGHT // 4)):
    tab.mouse.move(*start)
    tab.mouse.down()
    tab.mouse.move(start[0] + right, start[1] + down)
    tab.mouse.up()


def test_a_drag_turns_the_surface_and_a_double_click_turns_it_back(ball, visit, tmp_path):
    def red_cap(points):
        return np.where(points[:, 2:] > 0.7, (1.0, 0, 0), (0, 0, 1.0))

    tab = visit(render.rotatable(ball, red_cap, view=LEVEL).save(tmp_path / "ball.html"))
    assert hues(tab, (0, 0), (0, -110), (-180, 0)) == "br-"
    drag(tab, 0, HEIGHT // 2)
    assert hues(tab, (0, 0), (0, -110)) == "rb"
    tab.mouse.dblclick(100, 100)
    assert hues(tab, (0, 0), (0, -110)) == "br"


def test_a_file_shows_each_texel_in_its_place_and_magnifies_about_the_pointer(
    textured_square, visit, tmp_path
):
    texels = np.tile(BLUE, (256, 256, 1))
    texels[:128, :128], texels[63:66, 191:194] = RED, GREEN
    tab = visit(render.rotatable(textured_square("in", texels), view=LEVEL).save(tmp_path / "in.html"))
    assert hues(tab, (-60, -60), (80, -64), (-60, 60), (0, 120), (140, 0)) == "rbbb-"
    tab.mouse.move(WIDTH // 2 + 65, HEIGHT // 2 - 64)
    tab.mouse.wheel(0, -1500)
    tab.wait_for_function("() => zoom > 10")
    assert hues(tab, (65, -64), (75, -64), (130, -64)) == "ggb"
    tab.set_viewport_size({"width": 500, "height": 200})
    assert tab.locator("canvas").bounding_box() == {"x": 0, "y": 0, "width": 500, "height": 200}


def test_the_slider_wipes_between_two_files(textured_square, cli, visit, tmp_path):
    old, new = (textured_square(name, np.tile(hue, (4, 4, 1))) for name, hue in (("a", RED), ("b", BLUE)))
    assert cli("render", new, "both.html", "--before", old, *FRONT)[0] == 0
    tab, places = visit(tmp_path / "both.html"), [(-100, 0), (-20, 0), (20, 0), (100, 0)]
    assert hues(tab, *places) == "rrbb"
    tab.locator("#wipe").fill("35")
    assert hues(tab, *places) == "rbbb"
    drag(tab, 120, 0, start=(140, 100))
    assert hues(tab, *places) == "rrrb"


def test_a_preview_and_its_store_show_the_input_beside_the_output(textured_square, cli, visit, tmp_path):
    path = textured_square("in", np.random.default_rng(0).integers(0, 2, (32, 32), np.uint8) * 255)
    smoothing = ("--method", "gaussian", "--h", 0.1, "--store", "run.zarr")
    assert cli("filter", path, "out.obj", *smoothing, "--preview", "preview.html")[0] == 0
    assert cli("render", "run.zarr", "store.html")[0] == 0
    for name in ("preview.html", "store.html"):
        middle = screenshot(visit(tmp_path / name))[100:200, :, 0]
        assert middle[:, 120:190].std() > 50
        assert middle[:, 210:280].std() < 15
    path.unlink()
    status, _, said = cli("render", "run.zarr", "store.html")
    assert (status, "as the grid holds them" in said) == (0, True)
    assert visit(tmp_path / "store.html").inner_text("#left") == "step 0"


def test_titles_stay_text_and_measurements_get_a_bar(heat_store, visit, tmp_path):
    titles = ["</script><b>bold</b> {{painter}} <!--", "\"quoted\" & 'é' \\ $1"]
    viewer = render.rotatable(heat_store, dict(zip(titles, (0, 60), strict=True)), points=1000)
    tab = visit(viewer.save(tmp_path / "run.html"))
    screenshot(tab)
    assert [tab.inner_text("#left"), tab.inner_text("#right")] == titles
    assert tab.locator("b").count() == 0
    assert float(tab.inner_text("#high")) == pytest.approx(10, rel=0.03)


def test_a_notebooks_frame_draws_a_run_without_its_surface(run_without_surface, visit, tmp_path):
    (tmp_path / "cell.html").write_text(render.rotatable(run_without_surface)._repr_html_(), "utf-8")
    tab = visit(tmp_path / "cell.html")
    assert np.ptp(screenshot(tab, tab.frames[1])[250, WIDTH // 2]) > 40


def test_the_scan_of_a_room_opens_and_shows_its_inside(shared_data, visit, tmp_path):
    tab = visit(render.rotatable(shared_data / "room" / "poly.glb").save(tmp_path / "room.html"))
    inside = screenshot(tab)[60:240, 100:300]
    assert (inside < 250).any(axis=2).mean() > 0.6
    tab.locator("#backs").uncheck()
    assert np.abs(screenshot(tab)[60:240, 100:300] - inside).mean() > 10


def test_a_page_holds_one_field_or_two(heat_store):
    with pytest.raises(InputError, match="cannot show 3 fields"):
        render.rotatable(heat_store, {"a": 0, "b": 10, "c": 20})
