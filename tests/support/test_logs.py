from streamgmti.support.logs import Throttle


def test_each_cause_is_logged_at_most_once_in_five_seconds_however_often_it_recurs():
    throttle = Throttle()
    assert [clock_s for clock_s in range(12) if throttle.allows("late", clock_s)] == [0, 5, 10]
    assert throttle.allows("damaged", 11)
