"""Pictures without charts: vertex colours, data, panoramas, globes and volumes."""

import globes
import nibabel
import numpy as np
import pytest
import shapes
import tifffile
import trimesh
import xarray as xr
from atlases import opened, psnr, save, waves
from scipy.ndimage import gaussian_filter
from walls import bent, disc, grainy, repair, repaired, wall, with_specks

import chunkcpm as cpm

SIDE = 40
POINTS = np.column_stack([*np.mgrid[:SIDE, :SIDE].reshape(2, -1) / (SIDE - 1), np.zeros(SIDE**2)])
FACES = shapes.grid_faces(SIDE, SIDE)
IS_HOLE = disc(SIDE, 0.5, 0.5, 0.12).ravel()
IS_SPECK = (np.random.default_rng(0).random(SIDE**2) < 0.02) & ~IS_HOLE


def heights(points):
    return 100 + 30 * points[:, 0] + 10 * np.sin(3 * points[:, 1])


def write_mesh(path, colours=None):
    levels = None if colours is None else np.rint(255 * colours).astype(np.uint8)
    trimesh.Trimesh(POINTS, FACES, vertex_colors=levels, process=False).export(path)
    return path


def colours_of(path):
    return trimesh.load_mesh(path, process=False).visual.vertex_colors[:, :3] / 255


@pytest.mark.parametrize(("suffix", "fill"), [(".ply", "mask"), (".obj", "#00ff00"), (".glb", "mask")])
def test_vertex_colours_lose_their_holes_and_specks(tmp_path, suffix, fill):
    truth = waves(POINTS / 3)
    damaged = np.where(IS_HOLE[:, None], (0, 1, 0), truth * ~IS_SPECK[:, None])
    np.savetxt(tmp_path / "mask.txt", IS_HOLE)
    path = write_mesh(tmp_path / f"part{suffix}", damaged)
    result = colours_of(repair(path, fill=tmp_path / "mask.txt" if fill == "mask" else fill)[0][0])
    assert psnr(result, truth, IS_HOLE) > 38 and psnr(result, truth, IS_SPECK) > 40
    assert (result == colours_of(path))[~IS_HOLE & ~IS_SPECK].all()


def test_each_column_of_data_has_its_own_holes_and_known_values_keep_every_digit(tmp_path):
    truth = np.column_stack([heights(POINTS), 1e-4 * heights(POINTS[:, [1, 0]])])
    damaged = truth.copy()
    damaged[IS_HOLE, 0], damaged[:100, 1] = np.nan, -9999
    np.save(tmp_path / "data.npy", damaged)
    written, _ = repair(
        write_mesh(tmp_path / "part.ply"), "data.npy", data=tmp_path / "data.npy", nodata=-9999
    )
    result, is_known = np.load(written[0]), damaged > 0
    assert (result == truth)[is_known].all()
    assert np.abs(result / truth - 1)[IS_HOLE].max() < 0.005 and np.abs(result / truth - 1).max() < 0.03


def test_spikes_go_from_columns_of_any_scale(tmp_path):
    truth = np.column_stack([heights(POINTS), 1e-4 * heights(POINTS)])
    np.save(tmp_path / "data.npy", truth * np.column_stack([np.ones(len(truth)), 1 + IS_SPECK]))
    result = np.load(repair(write_mesh(tmp_path / "part.ply"), "data.npy", data=tmp_path / "data.npy")[0][0])
    assert (result[:, 0] == truth[:, 0]).all()
    assert np.abs(result / truth - 1).max() < 0.01


def test_what_a_mask_leaves_out_is_not_filled(tmp_path):
    is_left_out = POINTS[:, 0] < 0.2
    values = np.where(IS_HOLE | is_left_out, np.nan, heights(POINTS)).astype(np.float32)
    nibabel.save(nibabel.GiftiImage(darrays=[nibabel.gifti.GiftiDataArray(values)]), tmp_path / "map.gii")
    np.savetxt(tmp_path / "mask.txt", ~is_left_out)
    path = write_mesh(tmp_path / "part.ply")
    written, _ = repair(path, "map.gii", data=tmp_path / "map.gii", mask=tmp_path / "mask.txt")
    result = nibabel.load(written[0]).agg_data()
    assert (np.isnan(result) == is_left_out).all()
    assert np.abs(result - heights(POINTS))[IS_HOLE].max() < 0.5


def test_values_of_faces(tmp_path):
    middles = POINTS[FACES].mean(axis=1)
    np.savetxt(tmp_path / "faces.csv", np.where(IS_HOLE[FACES].all(axis=1), np.nan, heights(middles)))
    written, _ = repair(write_mesh(tmp_path / "part.ply"), "faces.csv", data=tmp_path / "faces.csv")
    assert np.abs(np.loadtxt(written[0]) - heights(middles)).max() < 0.6


def test_angles_are_filled_the_short_way_round(tmp_path):
    truth = (80 * POINTS[:, 0] - 40) % 360
    np.save(tmp_path / "phase.npy", np.where(IS_HOLE, np.nan, truth))
    written, _ = repair(write_mesh(tmp_path / "part.ply"), "a.npy", data=tmp_path / "phase.npy", period=360)
    assert np.abs((np.load(written[0]) - truth + 180) % 360 - 180).max() < 2


def test_a_transparent_nadir_is_filled_and_turns_opaque(tmp_path):
    latitude, longitude = np.meshgrid(90 - 3.75 * (np.arange(48) + 0.5), 3.75 * np.arange(96), indexing="ij")
    truth, is_seen = waves(globes.directions(latitude, longitude) * [0.25, 0.25, 0]), latitude > -65
    path = save(tmp_path / "sky.png", np.dstack([truth, np.ones_like(latitude)]) * is_seen[..., None])
    result, _ = repaired(path, surface="sphere")
    assert (result[..., 3] == 1).all() and (result == opened(path))[is_seen].all()
    assert psnr(result[..., :3], truth, ~is_seen) > 35
    assert np.ptp(result[-1], axis=0).max() < 0.04, "The pole is one point."


def test_a_vivid_sign_in_a_panorama_is_named_and_left(tmp_path):
    picture = grainy(wall())[:48]
    picture[20:30, 40:50] = 1, 0, 0
    result, said = repaired(path := save(tmp_path / "sky.png", picture), surface="sphere")
    assert (result == opened(path)).all() and "--fill '#ff0000'" in said


def test_a_field_on_the_globe_is_filled_across_the_date_line(tmp_path):
    truth = globes.on_grid(lambda lat, lon: 280 + 20 * np.cos(lat) * np.sin(lon), 4.0)
    is_known = (abs(truth.lat) > 15) | (abs(truth.lon - 180) < 165)
    truth.where(is_known).to_netcdf(tmp_path / "sea.nc")
    with xr.open_dataarray(repair(tmp_path / "sea.nc")[0][0]) as result:
        assert abs(result - truth).max(skipna=False) < 0.5
        assert ((result == truth) | ~is_known).all()


def test_a_texture_of_floats_is_filled_where_it_is_nan(tmp_path):
    truth = wall(64)[..., 0].astype(np.float32) * 50
    tifffile.imwrite(tmp_path / "depth.tif", np.where(disc(64, 0.65, 0.6, 0.1), np.nan, truth))
    written, _ = repair(bent(tmp_path, wall(64)), "depth.tif", texture=tmp_path / "depth.tif")
    assert np.abs(tifffile.imread(written[0]) - truth).max() < 0.3


def test_a_cut_out_in_a_texture_stays_cut_out(tmp_path):
    is_cut = disc(96, 0.65, 0.6, 0.15)
    result, _ = repaired(bent(tmp_path, np.dstack([with_specks(grainy(wall()), 40), ~is_cut])))
    before = opened(tmp_path / "scan.png")
    assert (result[..., 3] == ~is_cut).all() and (result == before)[is_cut].all()
    assert psnr(result[..., :3], wall(), ~is_cut) > 36


def test_a_picture_from_a_volume_is_sharpened(tmp_path):
    truth = np.where(np.arange(SIDE) < SIDE // 2, 10.0, 50.0)
    voxels = np.broadcast_to(gaussian_filter(truth, 1.5)[:, None, None], (SIDE, SIDE, 5)).astype(np.float32)
    nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), tmp_path / "ct.nii")
    trimesh.Trimesh(POINTS * (SIDE - 1) + [0, 0, 2], FACES, process=False).export(tmp_path / "part.ply")
    written, _ = repair(tmp_path / "part.ply", "ct.npy", data=tmp_path / "ct.nii", sharpen=1)
    result = np.load(written[0]).reshape(SIDE, SIDE)
    assert np.abs(result.T - truth).mean() < 0.8 * np.abs(voxels[:, 0, 0] - truth).mean()
    assert result.min() > 9.9 and result.max() < 50.1


def test_the_preview_is_written(tmp_path):
    written, _ = repair(bent(tmp_path, with_specks(wall(), 40)), preview=tmp_path / "look.png")
    assert tmp_path / "look.png" in written and opened(tmp_path / "look.png").std() > 0.05


def test_a_colour_cannot_mark_data(tmp_path):
    np.save(tmp_path / "data.npy", heights(POINTS))
    with pytest.raises(cpm.InputError, match="the picture is data"):
        repair(write_mesh(tmp_path / "part.ply"), "data.npy", data=tmp_path / "data.npy", fill="#000000")
