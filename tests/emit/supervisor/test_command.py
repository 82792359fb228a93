"""Each mode's power command."""

import pytest


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("mode", "deviation", "rate", "power"),
    [
        (1, -0.5, -0.2, 0),
        (3, -0.5, -0.2, 0.03),
        (3, -0.5, -1.0, 0.06),  # the limit
        (4, -0.5, 0, 0.01),
        (4, -0.068, 0, 0.005),
        (4, -0.052, 0, 0),  # at the pre-event offset, and noise
    ],
)
def test_it_is_the_modes_law_within_the_limit(logic, sign, mode, deviation, rate, power):
    observer = logic.new().observer
    observer.x[0, 0], observer.rate = sign * deviation, sign * rate
    assert logic.command(observer, mode, 0) == pytest.approx(sign * power)
