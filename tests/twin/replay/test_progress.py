import numba
from rich.progress import Progress

from twin.replay.progress import progress_bar


def test_compiling_is_shown_while_it_lasts(monkeypatch):
    shown = []
    monkeypatch.setattr(Progress, "update", lambda *_, **fields: shown.append(fields))
    with progress_bar():
        assert numba.njit(lambda x: x + 1)(1) == 2
    assert shown[0] == {
        "description": "Compiling the models, on first use only (1)",
        "visible": True,
    }
    assert shown[-1] == {"visible": False}
