import numpy as np
import pytest

from connectors.errors import InputError
from twin.config.loading import check_tables
from twin.config.tags import SignalTag

NAN = float("nan")


@pytest.mark.parametrize(
    ("keys", "sent", "meant"),
    [
        ({"raw": [0, 27648], "span": [0, 50]}, [6912, 0, 27648], [12.5, 0, 50]),
        ({"scale": 0.01}, [180], [1.8]),
        ({"scale": 0.1, "offset": -40}, [550], [15]),
        ({"raw": [4, 20], "span": [0, 20]}, [8, 3.8, 20.5], [5, -0.25, 20.625]),
        ({"raw": [4, 20], "span": [0, 20]}, [0, np.float32(3.6), 21, 22], [NAN] * 4),
        ({"raw": [4000, 20000], "span": [0, 20]}, [8000, 3500], [5, NAN]),
        ({"no_reading": [0, -999.9]}, [0, np.float32(-999.9), 0.001], [NAN, NAN, 0.001]),
        ({"no_reading": 32767, "scale": 0.01}, [32767, 32766], [NAN, 327.66]),
    ],
)
def test_numbers_as_sent_become_values(keys, sent, meant):
    found = SignalTag(tag="x", **keys).scaled(np.array(sent, dtype=float))
    np.testing.assert_allclose(found, meant)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"raw": [4, 20]}, "together"),
        ({"raw": [4, 20], "span": [0, 1], "scale": 2}, "either"),
        ({"raw": [4, 4], "span": [0, 1]}, "one value"),
        ({"scale": 0}, "one value"),
    ],
)
def test_a_scale_that_cannot_work_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        check_tables({"tag": "x", **keys}, SignalTag, origin="plant.toml")
