import numpy as np
from scipy import ndimage

from streamgmti.detection import clusters


def test_labels_equal_scipys_and_join_across_the_wrap():
    mask = np.random.default_rng(0).random((40, 30)) < 0.25
    cells, expected = np.flatnonzero(mask), ndimage.label(mask, np.ones((3, 3)))[0][mask]
    labels = clusters.label(cells, 30, False)
    assert np.array_equal(labels[:, None] == labels, expected[:, None] == expected)
    assert clusters.label(np.array([0, 59]), 30, True).tolist() == [0, 0]


def test_the_edges_of_an_image_do_not_touch():
    assert clusters.label(np.array([0, 29, 30, 59]), 30, False).tolist() == [0, 1, 0, 1]


def test_each_cluster_gives_its_strongest_cell_and_the_strongest_cluster_comes_first():
    labels = np.array([0, 0, 2, 0, 4, 2])
    assert clusters.peaks(labels, np.array([1.0, 7.0, 8.0, 3.0, 2.0, 9.0])).tolist() == [5, 1, 4]


def test_no_cells_give_no_peaks():
    assert len(clusters.peaks(clusters.label(np.zeros(0, np.int64), 30, True), np.zeros(0))) == 0
