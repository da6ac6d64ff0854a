import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio import warp

from streamgmti import InputError, load_config
from streamgmti.config import Map
from streamgmti.formats.maps.files import open_maps
from tests.country import write_raster

STEP = 1 / 1200
LATITUDES, LONGITUDES = np.linspace(46.41, 46.45, 40), np.linspace(7.52, 7.58, 50)


def surface(latitude, longitude):
    """A saddle, which bilinear interpolation follows exactly."""
    return 800 + 2000 * (latitude - 46.4) - 1200 * (longitude - 7.5) + 6000 * (latitude - 46.4) * (longitude - 7.5)


TRUE = surface(LATITUDES[:, None], LONGITUDES)
VALUES = surface(46.5 - STEP * (np.arange(120)[:, None] + 0.5), 7.5 + STEP * (np.arange(120) + 0.5)).astype("f4")


def tif(path, values=VALUES, crs="EPSG:4326", west=7.5, north=46.5, **more):
    return write_raster(path, values, crs, west, north, STEP, **more)


def heights(*paths, geoid=0):
    return open_maps(Map(terrain=paths, geoid=geoid)).heights


def projected(folder, crs, step):
    (west, east), (north, south) = warp.transform("EPSG:4326", crs, [7.45, 7.65], [46.52, 46.35])
    x, y = np.meshgrid(np.arange(west, east, step) + step / 2, np.arange(north, south, -step) - step / 2)
    longitudes, latitudes = np.array(warp.transform(crs, "EPSG:4326", x.ravel(), y.ravel()))
    return write_raster(folder / "a.tif", surface(latitudes, longitudes).reshape(x.shape), crs, west, north, step)


def tiles(folder):
    (folder / "deep").mkdir()
    for row, column in ((0, 0), (0, 60), (84, 0), (84, 60)):
        values = VALUES[row : 120 if row else 84, column : column + 60]
        tif(folder / "deep" / f"{row}-{column}.TIF", values, west=7.5 + STEP * column, north=46.5 - STEP * row)
    (folder / "readme.txt").write_text("not a tile")
    return folder


def copied(source, path, driver):
    rasterio.shutil.copy(source, path, driver)
    return path


def hgt(folder):
    np.rint(surface(47 - STEP * np.arange(1201)[:, None], 7 + STEP * np.arange(1201))).astype(">i2").tofile(
        folder / "N46E007.hgt"
    )
    return folder / "N46E007.hgt"


def scaled(folder, units):
    with rasterio.open(tif(folder / "a.tif", np.rint((VALUES / 0.3048 - 100) * 10).astype("i4")), "r+") as file:
        file.scales, file.offsets, file.units = [0.1], [100], [units]
    return folder / "a.tif"


FORMS = {
    "geographic": (lambda folder: tif(folder / "a.tif"), 1e-3),
    "UTM": (lambda folder: projected(folder, "EPSG:32632", 90), 0.01),
    "Swiss grid, so fine that it is thinned": (lambda folder: projected(folder, "EPSG:2056", 20), 0.01),
    "a folder of tiles": (tiles, 1e-3),
    "VRT": (lambda folder: copied(tif(folder / "a.tif"), folder / "a.vrt", "VRT"), 1e-3),
    "HGT": (hgt, 0.5),
    "DTED": (lambda folder: copied(hgt(folder), folder / "n46.dt1", "DTED"), 0.5),
    "scaled feet": (lambda folder: scaled(folder, "ft"), 0.02),
    "feet by its system": (lambda folder: tif(folder / "a.tif", VALUES / 0.3048, "EPSG:4326+6360"), 0.01),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_heights(form, tmp_path):
    write, tolerance_m = FORMS[form]
    heights_m, doubts_m = heights(write(tmp_path)).read(LATITUDES, LONGITUDES)
    assert heights_m == pytest.approx(TRUE, abs=tolerance_m) and not doubts_m.any()


@pytest.mark.parametrize(("void", "nodata"), [(-32768, None), (0, 0), (np.nan, None)])
def test_a_void_is_filled_and_in_doubt(void, nodata, tmp_path):
    values = VALUES.copy()
    values[78:90, 50:62] = void
    heights_m, doubts_m = heights(tif(tmp_path / "a.tif", values, nodata=nodata)).read(LATITUDES, LONGITUDES)
    assert 30 < doubts_m.max() < 90 and np.mean(doubts_m > 0) < 0.06
    assert np.all(abs(heights_m - TRUE) < 1.5 + doubts_m)


def test_the_finer_file_counts_and_the_coarser_fills_its_voids(tmp_path):
    fine = VALUES.copy()
    fine[:, :60] = np.nan
    coarse = write_raster(tmp_path / "coarse.tif", np.full((12, 12), 5, "i2"), "EPSG:4326", 7.5, 46.5, 10 * STEP)
    heights_m, _ = heights(coarse, tif(tmp_path / "fine.tif", fine)).read(LATITUDES, LONGITUDES)
    assert heights_m[:, :24] == pytest.approx(5) and heights_m[:, 26:] == pytest.approx(TRUE[:, 26:], abs=1e-3)


def test_beyond_the_files_there_are_no_heights(tmp_path):
    heights_m, doubts_m = heights(tif(tmp_path / "a.tif", VALUES[:, :60])).read(LATITUDES, LONGITUDES)
    assert np.isfinite(heights_m[:, :25]).all() and np.isnan([heights_m[:, 25:], doubts_m[:, 25:]]).all()


def test_tiles_on_both_sides_of_the_date_line(tmp_path):
    files = tif(tmp_path / "w.tif", VALUES[:, :60], west=179.95), tif(tmp_path / "e.tif", VALUES[:, 60:], west=-180)
    assert heights(*files).read(LATITUDES, LONGITUDES + 172.45)[0] == pytest.approx(TRUE, abs=1e-3)


def test_the_geoid_is_a_number_or_a_grid_and_without_it_the_datum_is_in_doubt(tmp_path):
    terrain = tif(tmp_path / "a.tif", west=-7.6)
    grid = write_raster(
        tmp_path / "g.gtx", np.tile(np.arange(360, dtype="f4") / 10, (180, 1)), "EPSG:4326", 0, 90, 1, "GTX"
    )
    for geoid, added_m in ((49, 49), ("-20,5", -20.5), (grid, (LONGITUDES - 15.1 + 359.5) / 10)):
        known = heights(terrain, geoid=geoid)
        assert known.read(LATITUDES, LONGITUDES - 15.1)[0] == pytest.approx(TRUE + added_m, abs=1e-3)
        assert known.datum_doubt_m == 0
    assert heights(terrain, geoid=None).datum_doubt_m == 40
    assert heights(tif(tmp_path / "b.tif", crs="EPSG:4979"), geoid=None).datum_doubt_m == 0


def test_a_geoid_that_misses_the_terrain_is_named(tmp_path):
    known = heights(tif(tmp_path / "a.tif"), geoid=tif(tmp_path / "g.tif", 0 * VALUES, west=20))
    assert np.isnan(known.read(LATITUDES, LONGITUDES)).all() and "g.tif: the geoid's grid misses" in known.faults[0]


def test_a_tile_that_fails_in_flight_is_named_and_costs_only_its_heights(tmp_path):
    content = bytearray(tif(tmp_path / "a.tif", compress="deflate", blockysize=8).read_bytes())
    content[len(content) // 2 : len(content) * 4 // 5] = bytes(len(content) * 4 // 5 - len(content) // 2)
    (tmp_path / "a.tif").write_bytes(content)
    known = heights(tmp_path / "a.tif")
    assert np.isnan(known.read(LATITUDES, LONGITUDES)).all() and "a.tif: part of it cannot be read" in known.faults[0]


BAD = {
    "No such file": lambda path: None,
    "holds no .tif": lambda path: path.mkdir(),
    "cannot be read as a raster": lambda path: path.write_text("1 2 3"),
    "give a whole GeoTIFF": lambda path: path.write_bytes(tif(path).read_bytes()[:30_000]),
    "does not say where": lambda path: tif(path, crs=None),
    "as a picture does": lambda path: tif(path, np.zeros((3, 9, 9), "u1")),
    "do not fit its coordinate system": lambda path: tif(path, west=500_000, north=5_000_000),
}


@pytest.mark.parametrize("cause", BAD)
def test_a_bad_file_is_refused_by_name(cause, tmp_path):
    BAD[cause](tmp_path / "a.tif")
    with pytest.raises(InputError, match=f"a.tif: .*{cause}"):
        heights(tmp_path / "a.tif")


def test_maps_in_the_settings_lie_beside_them_and_keep_their_letter_case(config_file):
    text = config_file.read_text()
    config_file.write_text(f'{text}[map]\nterrain = "Tiles"\ngeoid = 49\nroads = "../Roads.PBF"\n')
    folder = config_file.parent
    assert load_config(config_file).map == Map(terrain=[folder / "Tiles"], geoid=49.0, roads=folder / "../Roads.PBF")
    config_file.write_text(f"{text}[map]\ngeoid = 4900\n")
    with pytest.raises(InputError, match=r"map\.geoid: give a grid file, or metres within"):
        load_config(config_file)
