import resource

import numpy as np

from streamgmti.support.pages import populate


def faults_of_filling(array):
    before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
    array += 1
    return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before


def test_populated_memory_keeps_its_values_and_costs_no_fault():
    fresh, prepared = np.zeros(1 << 26, np.uint8), np.zeros(1 << 26, np.uint8)
    prepared[5] = 7
    populate(prepared[3:])
    assert faults_of_filling(prepared) < faults_of_filling(fresh) / 4
    assert prepared[5] == 8 and np.count_nonzero(prepared != 1) == 1
