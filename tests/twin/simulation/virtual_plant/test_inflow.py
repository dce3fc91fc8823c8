from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from connectors.errors import InputError
from twin.simulation.virtual_plant import PLANTS
from twin.simulation.virtual_plant.inflow import read_inflow
from twin.simulation.virtual_plant.schedule import Schedule
from twin.simulation.virtual_plant.weather import Weather

FIRST = datetime(2025, 3, 24, tzinfo=UTC)  # Europe's clocks skip an hour in the first week
HOURS = np.arange(14 * 24)
DRY = 400 + 120 * np.sin(2 * np.pi * HOURS / 24)
STORM = 900.0 * ((HOURS >= 200) & (HOURS < 212))


def export(folder, columns, form="%Y-%m-%d %H:%M"):
    lines = [",".join(["time", *columns])]
    for hour, values in enumerate(zip(*columns.values(), strict=True)):
        lines.append(",".join([f"{FIRST + timedelta(hours=hour):{form}}", *map(str, values)]))
    (path := folder / "inflow.csv").write_text("\n".join(lines), encoding="utf-8")
    return path


@pytest.mark.parametrize("unit", [1, 1 / 3600])
def test_flow_in_any_unit_is_split_into_sewage_and_rain(tmp_path, unit):
    inflow = read_inflow(export(tmp_path, {"x": unit * (DRY + STORM)}))
    assert inflow.water == pytest.approx((DRY + STORM) / 400)
    assert ((inflow.rain > 0) == (STORM > 0)).all()
    flush = inflow.load - DRY / 400
    assert flush[STORM == 0] == pytest.approx(0, abs=1e-9)
    assert flush[200] > 10 * flush[211] > 0


def test_hours_without_a_flow_are_filled_and_counted(tmp_path):
    inflow = read_inflow(export(tmp_path, {"x": [*DRY[:30], "", 0, -9999, *DRY[33:]]}))
    assert inflow.water == pytest.approx(DRY / 400)
    assert "has 14 days; 3 hours without a flow" in inflow.note


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("Inflow", "Outflow"),
        ("Flow", "Airflow"),
        ("Q_in", "rain"),
        ("Influent flow", "Sludge flow"),
    ],
)
def test_the_inflow_is_found_among_other_columns(tmp_path, name, other):
    assert f"column {name!r}" in read_inflow(export(tmp_path, {other: STORM, name: DRY})).note


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"FT101": DRY, "airflow": DRY}, "cannot tell which column"),
        ({"inflow": DRY[:100]}, "each hour of 7 days"),
        ({"inflow": 0 * DRY}, "a flow above 0"),
    ],
)
def test_an_unusable_file_is_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        read_inflow(export(tmp_path, columns))


def test_ambiguous_dates_get_a_remedy_that_this_command_allows(tmp_path):
    with pytest.raises(InputError, match="times as 2025-01-31 08:00"):
        read_inflow(export(tmp_path, {"inflow": DRY[:20]}, form="01/02/%Y %H:%M"))


@pytest.mark.parametrize("days_later", [0, 365, -730])
def test_the_plant_is_fed_the_water_of_the_file_in_any_year(tmp_path, days_later):
    spec, inflow = PLANTS["demo"], read_inflow(export(tmp_path, {"inflow": DRY + STORM}))
    start_s = (FIRST + timedelta(days_later)).timestamp()
    schedule = Schedule(spec, Weather(spec, 1, inflow), start_s)
    batches = [b for n in range(1, 170) if (b := schedule[n]).start_s <= start_s + 12 * 86_400]
    dry_m3_h = spec.sewage.exchange_ratio * spec.volume_m3 * len(spec.reactors) / 6
    hours = (batches[-1].start_s - start_s) / 3600
    arrived_m3 = np.interp(hours, HOURS + 1, np.cumsum(DRY + STORM)) / 400 * dry_m3_h
    # The storm alone is 9 % of it. Each turn samples the hours at eight points.
    assert sum(batch.volume_m3 for batch in batches) == pytest.approx(arrived_m3, rel=0.005)
    rain_h = [(batch.start_s - start_s) / 3600 for batch in batches if batch.rain]
    assert 200 < min(rain_h) < 204 and max(rain_h) < 224
