"""Each kind of damage is mended, and what is no damage is left."""

from functools import partial

import numpy as np
import pytest
from atlases import Box, opened, psnr, save, waves
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import binary_dilation, gaussian_filter, median_filter
from walls import PAINT, Tiles, bent, disc, grainy, repair, repaired, wall, with_specks, write_obj

import chunkcpm as cpm


def plain_charts():
    return grainy(np.broadcast_to(PAINT, (6, 6, 24, 24, 3)))


def test_steps_of_exposure_are_levelled_and_the_grain_stays(tmp_path):
    truth, tiles = plain_charts(), Tiles()
    gains = np.random.default_rng(2).uniform(0.88, 1.12, (6, 6, 1, 1, 1))
    atlas, said = repaired(tiles.write(tmp_path, truth * gains))
    result = tiles.of(atlas)
    assert "36 of 36 charts" in said
    assert 255 * np.abs(np.diff(result.mean(axis=(2, 3, 4)))).mean() < 1
    assert psnr(result * truth.mean() / result.mean(), truth) > 45
    assert result.mean() == pytest.approx((truth * gains).mean(), rel=0.03)


def test_noise_does_not_hide_the_steps(tmp_path):
    truth, tiles = grainy(plain_charts(), 0.05), Tiles()
    gains = np.random.default_rng(2).uniform(0.88, 1.12, (6, 6, 1, 1, 1))
    assert "Seams" not in repair(tiles.write(tmp_path, truth), dry_run=True)[1]
    shades = tiles.of(repaired(tiles.write(tmp_path, truth * gains))[0]).mean(axis=(2, 3, 4))
    assert shades.std() / shades.mean() < gains.std() / 2


def test_one_chart_with_a_step_is_the_only_one_to_change(tmp_path):
    truth, tiles = plain_charts(), Tiles()
    damaged = truth.copy()
    damaged[2, 3] *= 1.15
    path = tiles.write(tmp_path, damaged)
    result = tiles.of(repaired(path)[0])
    is_changed = (result != tiles.of(opened(tmp_path / "scan.png"))).any(axis=(2, 3, 4))
    assert np.argwhere(is_changed).tolist() == [[2, 3]]
    assert psnr(result[2, 3], truth[2, 3]) > 42


def test_charts_of_different_paint_are_no_steps(tmp_path):
    charts, tiles = plain_charts(), Tiles()
    charts[::2] *= [0.6, 0.9, 1.4]
    charts[1, 1::2] *= 0.3
    path = tiles.write(tmp_path, charts)
    assert (tiles.of(repaired(path)[0]) == tiles.of(opened(tmp_path / "scan.png"))).all()


@pytest.mark.parametrize("images", [1, 2])
def test_turned_and_mirrored_charts_are_levelled_in_any_number_of_images(tmp_path, images):
    box = Box(images=images)
    truth = box.painted(lambda points: 0.7 * waves(points / 2), gutter=3)
    damaged = truth * np.array([0.87, 1.1, 1, 1.13, 0.92, 1.04])[box.charts, None]
    result = box.read(repair(box.write(tmp_path, damaged))[0])
    assert psnr(result * truth[box.is_used].mean() / result[box.is_used].mean(), truth, box.is_used) > 44
    assert box.mismatch(result) < 0.1 * box.mismatch(damaged)


def test_dark_rims_take_the_colour_within(tmp_path):
    truth, tiles = plain_charts(), Tiles()
    damaged = truth.copy()
    damaged[:, :, [0, -1]] *= 0.6
    damaged[:, :, :, [0, -1]] *= 0.6
    atlas, said = repaired(tiles.write(tmp_path, damaged))
    inside = np.s_[:, :, 1:-1, 1:-1]
    assert "Rims: 3,312 pixels" in said
    assert np.abs(tiles.of(atlas) - PAINT).max() < 0.05
    assert (tiles.of(atlas)[inside] == tiles.of(opened(tmp_path / "scan.png"))[inside]).all()
    assert np.abs(atlas[3, 4:28] - PAINT).max() < 0.05, "The gutter is black no more."


def test_black_specks_go_and_nothing_else_changes(tmp_path):
    truth = wall(192)
    damaged = with_specks(grainy(truth), 150)
    result, said = repaired(bent(tmp_path, damaged))
    before = opened(tmp_path / "scan.png")
    assert "Specks:" in said
    assert psnr(result, truth) > psnr(median_filter(before, (5, 5, 1)), truth) + 1
    assert psnr(result, truth) > psnr(grainy(truth), truth) - 1, "The grain stays, and is most of the error."
    assert (result != before).any(axis=2)[before.any(axis=2)].mean() < 0.0005


def test_specks_of_random_colours_go_on_seams_too(tmp_path):
    box, random = Box(), np.random.default_rng(0)
    truth = box.painted(waves, gutter=3)
    is_speck = (random.random(box.shape) < 0.08)[..., None]
    result, _ = repaired(box.write(tmp_path, np.where(is_speck, random.random(truth.shape), truth)))
    assert psnr(result, truth, box.is_used) > 45
    assert psnr(result, truth, box.is_used & (box.depths < 1.5)) > 42
    assert box.mismatch(result) < 1.2 * box.mismatch(truth)


def small_print():
    page = Image.new("RGB", (200, 200), (235, 230, 220))
    for line, size in enumerate([9, 11, 14] * 4):
        words = "A list, i.e. this; its dots: 3.14, is in a jiffy. Wait... " * 2
        ImageDraw.Draw(page).text(
            (2, 16 * line), words[3 * line :], (15, 15, 15), ImageFont.load_default(size)
        )
    return np.array(page) / 255


def stars():
    sky, random = np.full((200, 200, 3), 0.05), np.random.default_rng(0)
    sky[tuple(random.integers(0, 200, (2, 150)))] = random.uniform(0.4, 1, (150, 1))
    return grainy(sky, 0.005)


def polka_dots():
    cloth = wall(200)
    cloth[3::10, 3::10] = cloth[4::10, 3::10] = 0
    return cloth


@pytest.mark.parametrize("picture", [small_print, stars, polka_dots, lambda: grainy(wall(), 0.08)])
def test_small_detail_and_noise_are_no_damage(tmp_path, picture):
    result, said = repaired(bent(tmp_path, picture()))
    assert (result == opened(tmp_path / "scan.png")).all()
    assert "the picture is sound" in said


def test_black_paint_is_left_and_named_and_fill_fills_it(tmp_path):
    truth, is_hole = wall(), disc(96, 0.68, 0.66, 0.27)
    path = bent(tmp_path, grainy(truth, 0.03) * ~is_hole[..., None])
    before = opened(tmp_path / "scan.png")
    result, said = repaired(path)
    assert (result == before).all() and "--fill '#000000'" in said
    result, said = repaired(path, fill="#000000")
    assert f"{is_hole.sum():,} pixels" in said
    assert psnr(result, truth, is_hole) > 34
    assert (result == before)[~is_hole].all()


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
def test_whole_faces_of_a_markers_colour_are_filled_unasked(tmp_path, suffix):
    truth = wall()
    damaged = grainy(truth)
    damaged[48:72, 60:84] = 1, 0, 1
    result, said = repaired(bent(tmp_path, damaged, suffix))
    assert "marker's colour" in said
    assert psnr(result, truth, np.s_[44:76, 56:88]) > 35


@pytest.mark.parametrize("paper, ink", [((1, 1, 1), 0), ((0, 0, 0), 1), ((1, 1, 0), 0)])
def test_a_label_with_print_is_no_hole_though_it_fills_whole_faces(tmp_path, paper, ink):
    picture = grainy(wall(256))
    picture[:128, :128], picture[30:40, 70:74] = paper, ink
    result, said = repaired(bent(tmp_path, picture, count=2))
    assert (result == opened(tmp_path / "scan.png")).all() and "marker's colour" not in said


def test_specks_do_not_make_unseen_faces_a_label(tmp_path):
    truth = wall(256)
    picture = grainy(truth)
    picture[:128, :128], picture[20:120:17, 20:120:13] = (1, 0, 1), 0.2
    assert "marker's colour" in repair(bent(tmp_path, picture, count=2), dry_run=True)[1]


def test_a_model_that_is_painted_in_pure_colours_is_left(tmp_path):
    picture = np.array([[(1, 0, 0), (0, 1, 0)], [(0, 0, 1), (1, 1, 0)]]).repeat(48, 0).repeat(48, 1)
    result, said = repaired(bent(tmp_path, picture))
    assert (result == picture).all() and "--fill '#ff0000'" in said


def test_an_edge_goes_on_through_a_hole_and_across_a_seam(tmp_path):
    tiles, (y, x) = Tiles(2, 40), np.mgrid[:80, :80]
    picture = np.where((y - 40 > 0.4 * (x - 40))[..., None], PAINT, [0.2, 0.3, 0.4])
    truth, is_hole = tiles.cut(picture), tiles.cut(hole := disc(80, 0.5, 0.5, 0.12))
    path, mask = tiles.write(tmp_path, truth * ~is_hole), np.zeros((tiles.size, tiles.size, 1))
    tiles.of(mask)[:] = is_hole
    result, _ = repaired(path, fill=save(tmp_path / "mask.png", mask[..., 0]))
    smooth = picture.copy()
    for _ in range(200):
        smooth[hole] = gaussian_filter(smooth, (1, 1, 0))[hole]
    assert psnr(tiles.of(result), truth, is_hole[..., 0]) > psnr(smooth, picture, hole) + 2.5


def test_sharpening_beats_an_unsharp_mask_and_makes_no_halo(tmp_path):
    truth = wall(192)
    path = bent(tmp_path, gaussian_filter(truth, (2, 2, 0)))
    before = opened(tmp_path / "scan.png")
    assert (repaired(path)[0] == before).all()
    result, _ = repaired(path, sharpen=1)
    details = [before - gaussian_filter(before, (width, width, 0)) for width in (1, 2, 3)]
    masks = [before + amount * detail for detail in details for amount in (0.5, 1, 2, 4)]
    assert psnr(result, truth) > max(psnr(mask, truth) for mask in masks)
    is_dark = truth[..., 0] < 0.3
    assert (result - truth)[binary_dilation(is_dark, iterations=8) & ~is_dark, 0].max() < 0.015
    assert (truth - result)[is_dark, 0].max() < 0.015


@pytest.mark.parametrize("blurred", ["on the surface", "as an image"])
def test_sharpening_beats_an_unsharp_mask_near_seams(tmp_path, blurred):
    tiles, picture = Tiles(4, gap=16), gaussian_filter(grainy(wall(), 0.3), (1.5, 1.5, 0))
    truth, padding = tiles.cut(picture), [(0, 0), (0, 0), (8, 8), (8, 8), (0, 0)]
    blur = partial(gaussian_filter, sigma=1.5, axes=(-3, -2))
    if blurred == "as an image":
        cells = blur(np.pad(truth, padding, "edge"))
    else:
        cells = np.pad(tiles.cut(blur(picture)), padding, "edge")
    path = tiles.write(tmp_path, truth)
    save(tmp_path / "scan.png", cells.swapaxes(1, 2).reshape(tiles.size, tiles.size, 3))
    before, is_near = opened(tmp_path / "scan.png"), np.ones(truth.shape, bool)
    is_near[:, :, 3:-3, 3:-3] = False
    masks = [before + amount * (before - blur(before)) for amount in (0, 1, 1.5, 2, 3)]
    result, _ = repaired(path, only="holes", sharpen=1)
    assert psnr(tiles.of(result), truth, is_near) > max(psnr(tiles.of(m), truth, is_near) for m in masks)


def test_sharpening_makes_no_halo_at_what_is_sharp_already(tmp_path):
    picture = gaussian_filter(wall(), (1.5, 1.5, 0))
    picture[50:90, 60:62] = picture[60:80, 70:90] = 0.9
    result, _ = repaired(bent(tmp_path, picture), sharpen=1)
    assert np.abs(result - picture)[45:, 50:].max() < 0.02 < np.abs(result - picture).max()


def test_sharpening_leaves_noise_out(tmp_path):
    result, _ = repaired(bent(tmp_path, grainy(np.full((96, 96, 3), 0.5), 0.02)), sharpen=1)
    assert result.std() < 1.25 * 0.02


def test_only_mends_nothing_else(tmp_path):
    tiles = Tiles()
    charts = tiles.cut(with_specks(grainy(wall(144)), 80))
    charts[::2, ::2] *= 1.12
    path = tiles.write(tmp_path, charts)
    is_speck = ~charts.any(axis=-1)
    assert not tiles.of(repaired(path, only="seams")[0])[is_speck].any()
    result = tiles.of(repaired(path, only=["specks", "rims"])[0])
    assert result[is_speck].min() > 0.2
    assert np.abs(result - charts)[~is_speck].mean() < 0.5 / 255


@pytest.mark.parametrize(
    "command",
    [
        cpm.repair_file,
        lambda *files: cpm.denoise_file(*files, strength=0),
    ],
)
def test_gutters_that_continue_the_picture_are_kept(tmp_path, command):
    rows, columns = np.mgrid[:96, :128] + 0.5
    atlas = 0.5 + 0.4 * np.sin(0.9 * np.where(columns < 64, columns - 12, columns - 36) + 0.5 * rows)
    corners = np.array([(0, 88), (40, 88), (40, 8), (0, 8)])
    polygons = [
        (
            np.c_[corners * [1, -1] + [start, 0], np.zeros(4)],
            (np.add(corners, (left, 0))) / [128, -96] + [0, 1],
        )
        for start, left in ((0, 12), (40, 76))
    ]
    command(write_obj(tmp_path, np.dstack([atlas] * 3), polygons), tmp_path / "new.png")
    assert (opened(tmp_path / "new.png") == opened(tmp_path / "scan.png")).all()


def test_what_is_cut_off_within_a_hole_gives_it_no_colour(tmp_path):
    truth = np.where(np.arange(96)[:, None, None] < 24, 0.9, 0.3) * np.ones((96, 96, 3))
    is_hole = disc(96, 0.5, 0.65, 0.25) | disc(96, 0.5, 0.1, 0.08)
    is_cut_out = disc(96, 0.5, 0.65, 0.06) & ~disc(96, 0.5, 0.65, 0.03)
    picture = np.dstack([np.where(is_hole[..., None], (1, 0, 1), truth), ~is_cut_out])
    result, _ = repaired(bent(tmp_path, picture, count=2), only="holes", fill="#ff00ff")
    assert np.abs(result[..., :3] - truth)[~is_cut_out].max() < 0.02


@pytest.mark.parametrize("softness", [0.5, 2])
def test_the_soft_edge_of_a_marker_is_filled_with_it(tmp_path, softness):
    truth, cover = wall(), gaussian_filter(1.0 * disc(96, 0.68, 0.66, 0.13), softness)[..., None]
    result, _ = repaired(bent(tmp_path, grainy(truth) * (1 - cover) + cover * [1, 0, 1]), fill="#ff00ff")
    assert psnr(result, truth, cover[..., 0] > 0.01) > 33


def test_a_thin_stroke_of_a_marker_is_found_in_a_jpeg(tmp_path):
    truth = wall()
    damaged = grainy(truth)
    damaged[61:64, 50:90] = 1, 0, 1
    result, _ = repaired(bent(tmp_path, damaged, ".jpg"), fill="#ff00ff")
    assert psnr(result, truth, np.s_[58:67, 48:92]) > 33


def test_a_mask_in_black_on_a_clear_layer(tmp_path):
    is_hole = disc(96, 0.68, 0.66, 0.1)
    mask = save(tmp_path / "mask.png", np.dstack([np.zeros((96, 96, 3)), is_hole]))
    assert f"{is_hole.sum()} pixels" in repair(bent(tmp_path, wall()), fill=mask, dry_run=True)[1]


def test_the_soft_corners_of_bold_print_are_no_specks(tmp_path):
    page, random = np.ones((160, 160, 3)), np.random.default_rng(0)
    for y, x in 10 * np.argwhere(random.random((15, 15)) < 0.15) + 2:
        page[y : y + 7, x : x + 6], page[y, x] = 0, random.uniform(0.4, 0.7)
    result, _ = repaired(bent(tmp_path, page))
    assert (result == opened(tmp_path / "scan.png")).all()
