from streamgmti.screening.verdict import Rejection, Stage


def test_only_the_absence_of_a_cause_is_false():
    assert [each for each in Rejection if not each] == [Rejection.NONE]


def test_no_two_causes_share_a_number_and_so_a_counter():
    assert len(Rejection.__members__) == len({each.counter for each in Rejection})


def test_a_counter_is_named_after_its_cause():
    assert Rejection.TOO_FAST.counter == "rejected_too_fast"


def test_the_stages_are_in_the_order_of_their_cost():
    assert Stage.DIRECTION < Stage.POINTS < Stage.FIT
