import os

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
    stood = store.audit.recent(action="lab")[0]["details"]["before"]
    assert [entry["text"] for entry in stood] == ["MLSS 8.1 g/L", "MLSS 8.2 g/L"]


def test_a_faulty_row_is_named_until_mended_also_after_a_restart(watched):
    store, watch, file = watched
    file.write_text(HEADER + "R1,2024-03-01 09:00,8.1\nR9,2024-03-08 09:00,8.2\n")
    settle(watch)
    assert mlss(store) == [8.1]
    assert "a.csv: In row 3" in watch.problem
    settle(watch := LabWatch(store, small_config(), file.parent))
    assert "a.csv: In row 3" in watch.problem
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


def test_a_file_that_is_refused_changes_nothing(watched):
    store, watch, file = watched
    file.write_text(sheet(1, 2))
    settle(watch)
    file.write_text("nothing to do with the lab\n")
    settle(watch)
    assert (mlss(store), "a.csv" in watch.problem) == ([1, 2], True)


def sheet(*days):
    """The MLSS is the day's number."""
    return HEADER + "".join(f"R1,2024-03-0{day} 09:00,{day}\n" for day in days)


@pytest.mark.parametrize("at_once", [True, False], ids=["renamed", "saved as, then deleted"])
@pytest.mark.parametrize(
    ("before", "after", "kept"),
    [
        ((1, 2), (1,), [1]),
        ((1, 2), (2,), [2]),
        ((1, 2, 3), (1, 3, 4), [1, 3, 4]),
        ((1, 2, 3), (2, 3, 4), [1, 2, 3, 4]),  # an export of the last days rolls on
        ((1, 2, 3, 4), (2, 4, 5), [1, 2, 4, 5]),
        ((1, 2, 3, 4), (2,), [1, 2, 3, 4]),  # a correction is no new version
        ((1, 2), (3, 4), [1, 2, 3, 4]),
    ],
)
def test_a_file_that_is_renamed_and_edited_withdraws_its_deleted_rows(
    watched, before, after, kept, at_once
):
    store, watch, file = watched
    file.write_text(sheet(*before))
    settle(watch)
    file.with_name("a v2.csv").write_text(sheet(*after))
    if not at_once:
        settle(watch)
        assert mlss(store) == sorted({*before, *after})
    file.unlink()
    settle(watch)
    assert mlss(store) == kept


def test_an_older_copy_withdraws_nothing_of_a_file_that_is_taken_away(watched):
    store, watch, file = watched
    file.with_name("backup.csv").write_text(sheet(1, 2))
    os.utime(file.with_name("backup.csv"), (1e9, 1e9))
    file.write_text(sheet(1, 2, 3))
    settle(watch)
    file.unlink()
    settle(watch)
    assert mlss(store) == [1, 2, 3]
