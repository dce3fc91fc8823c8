import os

import pytest

from tests.twin.service.rig import small_config
from twin.replay.run import _read_lab
from twin.service.lab_files import LabWatch, import_file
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


def sample(file, headings, cells, changed_s):
    file.write_text(f"reactor,sampled,{headings}\nR1,2024-03-01 09:00,{cells}\n")
    os.utime(file, (changed_s, changed_s))


def solids_and_svi(store):
    return [(result["mlss_g_l"], result["svi30_ml_g"]) for result in store.lab.all()]


def test_two_files_add_to_one_sample_and_each_takes_back_only_its_own(watched):
    store, watch, first = watched
    second = first.with_name("b.csv")
    steps = [
        (first, "mlss_g_l", "8", (8, None)),
        (second, "svi30_ml_g", "45", (8, 45)),
        (first, "mlss_g_l", "7", (7, 45)),
        (second, "mlss_g_l,svi30_ml_g", "6,45", (6, 45)),
        (second, "svi30_ml_g", "45", (7, 45)),
        (first, "svi5_ml_g", "60", (None, 45)),
    ]
    for number, (file, headings, cells, expected) in enumerate(steps):
        sample(file, headings, cells, 1e9 + number)
        settle(watch)
        assert solids_and_svi(store) == [expected]
    second.write_text(sheet(2))
    settle(watch)
    assert solids_and_svi(store) == [(None, None), (2, None)]


def test_the_later_report_counts_and_a_disagreement_is_named(watched):
    store, _, first = watched
    sample(first, "reported,mlss_g_l", "2024-03-05 09:00,7", 1e9)
    sample(second := first.with_name("b.csv"), "mlss_g_l,svi30_ml_g", "8,45", 2e9)
    import_file(store, small_config(), first, 0.0)
    said = import_file(store, small_config(), second, 0.0)
    assert solids_and_svi(store) == [(7, 45)]
    assert "Files disagree on MLSS of R1 at 2024-03-01 09:00 UTC" in said[-1]
    results, _, account = _read_lab([first, second], small_config(), None)
    assert ([r.to_dict() for r in results], account[-1]) == (store.lab.all(), said[-1])


def test_an_earlier_value_that_contradicts_a_later_one_is_named(watched):
    store, _, first = watched
    sample(first, "mlss_g_l,svi5_ml_g", "8,30", 1e9)
    sample(second := first.with_name("b.csv"), "svi30_ml_g", "45", 2e9)
    import_file(store, small_config(), first, 0.0)
    said = import_file(store, small_config(), second, 0.0)
    assert (solids_and_svi(store), store.lab.all()[0]["svi5_ml_g"]) == ([(8, 45)], None)
    assert "SVI5 of R1 at 2024-03-01 09:00 UTC is left out" in said[-1]


def test_a_file_that_was_taken_away_keeps_its_part_of_a_sample(watched):
    store, watch, first = watched
    first.write_text(sheet(1, 2, 3))
    settle(watch)
    first.unlink()
    sample(first.with_name("b.csv"), "svi30_ml_g", "45", 2e9)
    settle(watch)
    assert solids_and_svi(store) == [(1, 45), (2, None), (3, None)]


def test_a_file_of_other_quantities_takes_the_place_of_none(watched):
    store, watch, first = watched
    sample(first, "mlss_g_l", "8", 1e9)
    sample(first.with_name("b.csv"), "svi30_ml_g", "45", 2e9)
    settle(watch)
    first.unlink()
    settle(watch)
    assert solids_and_svi(store) == [(8, 45)]
