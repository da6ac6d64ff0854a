import gzip
import json

import numpy as np
import osmium
import pytest

from streamgmti import InputError
from streamgmti.formats.maps.files import read_roads
from streamgmti.formats.maps.tags import road_of
from streamgmti.model.geodesy import east_north_m
from streamgmti.model.roads import Lines, Road, Roads
from tests.country import feature, write_features

LINE = [[7.5, 46.5], [7.501, 46.5], [7.502, 46.501]]


def everything(path):
    near = read_roads(path).near(46.5, 7.5, 5000)
    return [(road, line.tolist()) for road, line in near.split(near.degrees)]


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({}, Road("1")),
        ({"highway": "primary", "ref": "B 6", "lanes": "4;3"}, Road("1", "B 6", "primary", 4, 0)),
        ({"highway": "motorway", "name": "A", "ref": "B"}, Road("1", "A", "motorway", None, 1)),
        ({"highway": "motorway", "oneway": "no"}, Road("1", None, "motorway")),
        ({"junction": "roundabout"}, Road("1", oneway=1)),
        ({"oneway": -1, "lanes": 0}, Road("1", oneway=-1)),
        ({"oneway": True, "name": "\ud800"}, Road("1", "?", oneway=1)),
        ({"oneway": "reversible", "highway": "track", "railway": "tram"}, Road("1", kind="track")),
        *(({"highway": kind}, None) for kind in ("footway", "Cycleway", "path", "steps", "construction")),
        ({"highway": "primary", "tunnel": "yes"}, None),
        ({"waterway": "river"}, None),
    ],
)
def test_tags(tags, expected):
    assert road_of(1, tags) == expected


FEATURES = [
    feature(7, [[*each, 500] for each in (LINE[0], *LINE)], NAME="Straße\xa01"),
    feature(None, LINE) | {"geometry": {"type": "multilinestring ", "coordinates": [LINE[:2], LINE[:1], LINE[1:]]}},
    feature(None, LINE, **{"@id": "way/9"}),
    feature("point", LINE) | {"geometry": {"type": "Point", "coordinates": LINE[0]}},
    feature("nothing", LINE) | {"geometry": None, "properties": None},
]
EXPECTED = [(Road("7", "Straße\xa01"), LINE), (Road("1"), LINE[:2]), (Road("1"), LINE[1:]), (Road("way/9"), LINE)]
COLLECTION = json.dumps({"features": FEATURES, "type": "FeatureCollection"}, ensure_ascii=False, indent=1)


@pytest.mark.parametrize(
    "content",
    [
        *(COLLECTION.encode(each) for each in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        "".join(f"\x1e{json.dumps(each)}\n" for each in FEATURES).encode(),
    ],
    ids=["plain", "marked", "UTF-16", "Windows", "sequence"],
)
def test_geojson(content, tmp_path, caplog):
    (tmp_path / "a.geojson").write_bytes(content)
    assert everything(tmp_path / "a.geojson") == EXPECTED
    assert ("read as Windows-1252" in caplog.text) == (content == COLLECTION.encode("cp1252"))


def osm(sign=1, nodes_first=True, inline=False):
    """A road, a path, and a road whose middle node is beyond the extract."""
    places = {
        sign * number: f'lat="{north}" lon="{east}"' for number, (east, north) in zip((30, 10, 20), LINE, strict=True)
    }
    nodes = "".join(f'<node id="{number}" {place}/>' for number, place in places.items()) * (not inline)
    ways = "".join(
        f'<way id="{name}">'
        + "".join(f'<nd ref="{sign * each}" {places.get(sign * each, "") * inline}/>' for each in numbers)
        + f'<tag k="highway" v="{kind}"/><tag k="oneway" v="-1"/><tag k="name" v="A &amp; B"/></way>'
        for name, kind, numbers in (
            (1, "primary", (30, 10, 20)),
            (2, "footway", (30, 10)),
            (3, "primary", (30, 10, 99, 10, 20)),
        )
    )
    return f'<?xml version="1.0"?><osm version="0.6">{nodes + ways if nodes_first else ways + nodes}</osm>'


def pbf(path):
    path.with_suffix(".osm").write_text(osm())
    with osmium.SimpleWriter(path) as writer:
        osmium.apply(path.with_suffix(".osm"), writer)


OSM_FORMS = {
    "plain.osm": lambda path: path.write_text(osm()),
    "ways-first.xml": lambda path: path.write_text(osm(nodes_first=False)),
    "with-geometry.osm": lambda path: path.write_text(osm(inline=True)),
    "drawn.OSM": lambda path: path.write_text(osm(-1)),
    "packed.osm.gz": lambda path: path.write_bytes(gzip.compress(osm().encode())),
    "extract.osm.pbf": pbf,
}


@pytest.mark.parametrize("name", OSM_FORMS)
def test_openstreetmap(name, tmp_path):
    OSM_FORMS[name](tmp_path / name)
    one, three = (Road(f"way/{number}", "A & B", "primary", None, -1) for number in (1, 3))
    assert everything(tmp_path / name) == [(one, LINE), (three, LINE[:2]), (three, LINE[1:])]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.geojson", None, "No such file"),
        ("a.shp", "", "the extension chooses"),
        ("a.geojson", "", "holds no line"),
        ("a.geojson", "[1, 2]", "holds no line"),
        ("a.geojson", json.dumps(feature(1, LINE, highway="footway")), "holds no line"),
        ("a.geojson", COLLECTION[:400], "not valid JSON at line"),
        ("a.geojson", "[" * 100_000, "is not GeoJSON"),
        ("a.geojson", json.dumps(feature(1, [7.5, 46.5])), "feature 1 is not GeoJSON"),
        ("a.geojson", json.dumps(feature(1, [[4e5, 5e6], [4e5, 5.1e6]])), "export it as EPSG:4326"),
        ("a.geojson", json.dumps(feature(1, [[7, np.nan], [7, 46]])), "not longitude and then latitude"),
        ("a.geojson", COLLECTION.replace("multilinestring", "Lines"), "feature 2 is not GeoJSON"),
        ("a.osm", osm()[:300], "not a whole OpenStreetMap file"),
        ("a.osm", "<html/>", "not a whole OpenStreetMap file"),
        ("a.pbf", "junk and more junk", "not a whole OpenStreetMap file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_by_name(name, content, cause, tmp_path):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_roads(tmp_path / name)


def test_too_many_segments_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("streamgmti.formats.maps.tags.MAX_SEGMENTS", 3)
    with pytest.raises(InputError, match="over 3 segments"):
        read_roads(write_features(tmp_path / "a.geojson", feature(1, LINE), feature(2, LINE)))


@pytest.mark.parametrize("center", [(46.5, 7.5), (-70.0, 179.999)])
def test_near_gives_every_segment_within_reach_and_few_beyond(center):
    random = np.random.default_rng(0)
    walks = center[::-1] + random.uniform(-0.1, 0.1, (300, 1, 2)) + random.normal(0, 4e-4, (300, 60, 2)).cumsum(axis=1)
    walks[:, :, 0] -= 360 * (walks[:, :1, 0] > 180)
    near = Roads(Lines([Road(str(n)) for n in range(300)], 60 * np.arange(301), walks.reshape(-1, 2))).near(
        *center, 1500
    )
    distances_m = abs(east_north_m(np.array(center), walks[..., ::-1]))
    assert {tuple(each) for each in walks[distances_m < 1500]} <= {tuple(each) for each in near.degrees}
    assert 100 < np.count_nonzero(distances_m < 1500) < len(near.degrees) < np.count_nonzero(distances_m < 2600)
    for road, line in near.split(near.degrees):
        first = walks[int(road.id)].tolist().index(line[0].tolist())
        assert line.tolist() == walks[int(road.id), first : first + len(line)].tolist()
