import pytest

from mmt_scheduler.records.levels import resource_levels


@pytest.mark.parametrize(
    ("arguments", "levels"),
    [
        ((243, 1, 3), (1, 3, 9, 27, 81, 243)),
        ((1000, 1, 10), (1, 10, 100, 1000)),
        ((5, 5, 3), (5,)),
        ((50, 1, 3), (1, 3, 9, 27, 50)),
        ((4, 1, 1.2), (1, 2, 3, 4)),
        ((0.9, 0.1, 3), (0.1, 0.3, 0.9)),
        ((10, 2, 3, 4), (2, 6, 10)),
        ((10, 1, 3, None, [2, 5]), (2, 5, 10)),
    ],
)
def test_levels(arguments, levels):
    assert resource_levels(*arguments) == levels


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((9, 1, 1), "reduction_factor=1 .* above 1"),
        ((9, 10, 3), "grace_period=10 .* at most 9"),
        ((9, 1, 3, None, [3, 2]), "rung_levels=.* increasing"),
        ((10**9, 1, 3, 1), "rung_increment=1 .* at most 200 rungs"),
    ],
)
def test_bad_levels_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        resource_levels(*arguments)
