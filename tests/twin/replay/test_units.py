import pytest

from connectors.errors import InputError
from twin.config.tags import SignalTag
from twin.replay.units import check_unit


def test_milliamperes_are_refused_until_they_are_scaled():
    with pytest.raises(InputError, match=r"in mA; .*raw = \[4, 20\], span"):
        check_unit("ammonium", SignalTag(tag="NH4"), "mA", "log.csv")
    scaled = SignalTag(tag="NH4", raw=(4, 20), span=(0, 50))
    assert check_unit("ammonium", scaled, "mA", "log.csv") is None
