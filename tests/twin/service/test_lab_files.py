import pytest

from tests.twin.service.rig import small_config
from twin.service.lab_files import LabWatch
from twin.store import Store

HEADER = "reactor,sampled,mlss_g_l\n"


@pytest.fixture
def watched(tmp_path):
    (tmp_path / "lab").mkdir()
    with Store(tmp_path / "twin.sqlite") as store:
        yield store, LabWatch(store, small_config(), tmp_path / "lab"), tmp_path / "lab" / "a.csv"


def settle(watch):
    watch.look(0.0)
    watch.look(0.0)


def mlss(store):
    return [result["mlss_g_l"] for result in store.lab.all()]


def test_a_file_is_read_once_it_stands_still_and_corrections_follow(watched):
    store, watch, file = watched
    file.write_text(HEADER + "R1,2024-03-01 09:00,8.1\nR1,2024-03-08 09:00,8.2\n")
    file.with_name("~$a.xlsx").write_text("a spreadsheet's lock file")
    watch.look(0.0)
    assert mlss(store) == []
    watch.look(0.0)
    assert (mlss(store), watch.problem) == ([8.1, 8.2], "")
    file.write_text(HEADER + "R1,2024-03-01 09:00,7.15\nR1,2024-03-09 09:00,8.2\n")
    settle(watch)
    assert mlss(store) == [7.15, 8.2]


def test_a_faulty_file_changes_nothing_and_is_named_until_mended(watched):
    store, watch, file = watched
    file.write_text(HEADER + "R1,2024-03-01 09:00,8.1\nR9,2024-03-08 09:00,8.2\n")
    settle(watch)
    assert mlss(store) == []
    assert "a.csv" in watch.problem
    file.write_text(HEADER + "R1,2024-03-01 09:00,8.1\n")
    settle(watch)
    assert (mlss(store), watch.problem) == ([8.1], "")


def test_a_restart_does_not_undo_a_correction_made_on_the_page(watched):
    store, watch, file = watched
    file.write_text(HEADER + "R1,2024-03-01 09:00,8.1\n")
    settle(watch)
    store.lab.put([store.lab.all()[0] | {"mlss_g_l": 6.0}])
    settle(LabWatch(store, small_config(), file.parent))
    assert mlss(store) == [6.0]


def test_a_row_that_is_deleted_from_a_renamed_file_is_withdrawn(watched):
    store, watch, file = watched
    file.write_text(HEADER + "R1,2024-03-01 09:00,8.1\nR1,2024-03-08 09:00,8.2\n")
    settle(watch)
    renamed = file.rename(file.with_name("b.csv"))
    settle(watch)
    renamed.write_text(HEADER + "R1,2024-03-01 09:00,8.1\n")
    settle(watch)
    assert mlss(store) == [8.1]


def test_a_new_file_withdraws_nothing_of_an_overlapping_one_that_is_gone(watched):
    """A rolling export looks the same as a file that was renamed and edited in one step."""
    store, watch, file = watched
    file.write_text(HEADER + "R1,2024-03-01 09:00,8.1\nR1,2024-03-08 09:00,8.2\n")
    settle(watch)
    file.rename(file.with_name("b.csv")).write_text(HEADER + "R1,2024-03-08 09:00,8.2\n")
    settle(watch)
    assert mlss(store) == [8.1, 8.2]
