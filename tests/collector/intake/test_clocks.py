import pytest

from whichlink.collector.intake.clocks import Clocks


def after(clocks, start, wall_s, *agents_s):
    """Let a few heartbeats pass, with the clocks so far ahead of the steady one."""
    for now in range(start, start + 4):
        clocks.note_wall_clock(now + wall_s, now)
        for agent, ahead_s in enumerate(agents_s):
            clocks.note_agent(agent, now + ahead_s, now)
        clocks.settle(now)
    return clocks.offset_s


@pytest.mark.parametrize(
    ("wall_s", "agents_s", "offset_s"),
    [
        (7200, (0, 0, 0), 0),  # the collector's clock steps
        (0, (7200, 0, 0), 0),
        (-7200, (0,), 0),  # in a tie, nothing steps
        (0, (-7200,), 0),
        (7200, (7200, 7200, 0), 7200),
        (0, (60, 60, 60), 60),
    ],
)
def test_the_time_of_day_is_what_most_clocks_say(wall_s, agents_s, offset_s):
    clocks = Clocks(10)
    after(clocks, 0, 0, *[0] * len(agents_s))
    assert after(clocks, 4, wall_s, *agents_s) == offset_s
    ahead = [clocks.intervals_ahead(agent) for agent in range(len(agents_s))]
    assert ahead == [(one - offset_s) // 10 for one in agents_s]


def test_heartbeats_that_waited_in_a_queue_are_no_step():
    clocks = Clocks(1)
    after(clocks, 0, 0, 0, 0)
    for sent_at in range(4, 30):
        for agent in range(2):
            clocks.note_agent(agent, sent_at, 30)
        clocks.settle(30)
    assert (clocks.offset_s, clocks.intervals_ahead(0)) == (0, 0)
