import pytest

from connectors.errors import InputError
from tests.twin.service.rig import small_config
from twin.lab import read_sheet
from twin.lab.findings import GasReading, Sighting

AT_S = 1_741_945_200.0  # 14 March 2025, 09:40 UTC
GAS = "time,gas pressure (kPa),DO\n"


@pytest.fixture
def read(tmp_path):
    def of(text):
        (tmp_path / "found.csv").write_text(text, encoding="utf-8")
        return read_sheet(tmp_path / "found.csv", small_config())

    return of


def test_one_sheet_gives_both_kinds_and_says_what_it_leaves_out(read):
    found = read(
        "Rounds in March\nreactor,time,TDG (kPa),DO (mg/L),scum,by\n"
        "R1,2025-03-14 09:40,112.5,2.1,,Ann\n1,2025-03-14 10:40,,,Not seen.,Ann\n"
        "R1,2025-03-14 11:40,,2.0,,Ann\nAverage,,112.5,2.1,,\n"
    )
    later_s = AT_S + 3600
    assert found.findings == [
        GasReading(
            reactor="R1", sampled_s=AT_S, reported_s=AT_S, gas_pressure_kpa=112.5, oxygen_mg_l=2.1
        ),
        Sighting(reactor="R1", feed_s=later_s, seen=False, reported_s=later_s),
    ]
    assert found.left_out == ["by"]
    assert "left out: 1" in found.notes[0]


# 1.1 standard atmospheres, in the units that meters show.
@pytest.mark.parametrize(
    "text",
    [
        "time,TGP [mmHg],DO,BP [mmHg]\n2025-03-14 09:40,836,2,760",
        "time,TDG %,O₂ mg/L,barometer hPa\n2025-03-14 09:40,110%,2,1013.25",
        "datum;tijd;gasdruk (mbar);zuurstof;luchtdruk (hPa)\n14-03-2025;09:40;1114,6;2,0;1013,25",
        "time,TGP (%),TGP (kPa),DO (%),DO,BP (kPa)\n2025-03-14 09:40,9,111.46,20,2,101.325",
        "time,gas pressure,DO,air pressure\n,kPa,mg/L,kPa\n2025-03-14 09:40,111.46,2,101.325",
    ],
)
def test_units_are_converted(read, text):
    (got,) = read(text).findings
    values = (got.sampled_s - AT_S, got.gas_pressure_kpa, got.oxygen_mg_l, got.air_pressure_kpa)
    assert values == pytest.approx((0, 111.4575, 2, 101.325), abs=0.01)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,TDG,DO\n2025-03-14 09:40,103,2", "needs a unit"),  # kPa or %?
        ("time,TDG (%),DO\n2025-03-14 09:40,103,2", "needs the air pressure"),
        ("time,TDG (kPa),DO (%)\n2025-03-14 09:40,103,20", "use mg/L"),
        ("time,TDG (kPa)\n2025-03-14 09:40,103", "needs the DO"),
        (GAS + "2025-03-14 09:40,103,", "row 2: a gas reading needs the DO"),
        (GAS + "2025-03-14 09:40,1030,2", "row 2: .* impossible"),
        (GAS + "2025-03-14,103,2", "no clock time"),
        (GAS + "2025-03-14 09:40,103,2\n2025-03-14 09:40,104,2", "row 3: row 2 has another result"),
        ("time,scum\n2025-03-14 09:40,a little", "write 'seen' or 'not seen'"),
        ("reactor,time,scum\nR9,2025-03-14 09:40,yes", "unknown reactor"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_lab_sheet_with_a_remark_on_scum_stays_a_lab_sheet(read):
    found = read("date,MLSS,scum\n2025-03-14,8.0,a little")
    assert [result.mlss_g_l for result in found.results] == [8.0]
    assert "a sighting is left out: 'a little'" in found.notes[-1]


def test_results_and_findings_may_share_a_sheet(read):
    found = read("time,MLSS,scum,DO\n2025-03-14 09:40,8.0,seen,2")
    assert [result.mlss_g_l for result in found.results] == [8.0]
    assert found.findings == [Sighting(reactor="R1", feed_s=AT_S, seen=True, reported_s=AT_S)]
    assert found.left_out == ["DO"]


@pytest.mark.parametrize(
    "text",
    [
        "time,TDG,DO\n2025-03-14 09:40,1125 hPa,2.1 mg/L",
        "time,parameter,value,unit\n2025-03-14 09:40,TDG,112.5,kPa\n2025-03-14 09:40,DO,2.1,mg/L",
        "time,2025-03-14 09:40\nTDG (kPa),112.5\nDO,2.1",
        "time,Gas Pressure (K Pa),DO\n2025-03-14 09:40,112.5,2.1",
        "time,TDG R1 (kPa),DO R1\n2025-03-14 09:40,112.5,2.1",
    ],
)
def test_findings_come_in_every_layout_of_a_lab_sheet(read, text):
    (got,) = read(text).findings
    assert (got.sampled_s, got.oxygen_mg_l) == (AT_S, 2.1)
    assert got.gas_pressure_kpa == pytest.approx(112.5)


def test_a_bad_finding_costs_no_other(read):
    found = read(
        "time,TDG (kPa),DO,scum\n2025-03-14 09:40,1125,2,seen\n2025-03-15 00:00,112,2,perhaps"
    )
    sighting, gas = found.findings
    assert (sighting.feed_s, gas.sampled_s, gas.gas_pressure_kpa) == (AT_S, AT_S + 51_600, 112)
    assert [fault[:8] for fault in found.faults] == ["In row 2", "In row 3"]
