import pytest

from connectors.errors import InputError
from twin.config import load_config

PLAIN = """
[plant]
name = "Wörth"
timezone = "Europe/Berlin"

[[reactors]]
name = "R1"
volume_m3 = 1000
depth_m = 7

[reactors.signals]
phase = "step"
ammonium = "nh4"

[reactors.phases]
feed = [1, "Fill"]
react = 2
"""


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "plant.toml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("depth_m = 7", "depth_ft = 23", ["reactors[1].depth_ft", "did you mean depth_m"]),
        ("depth_m = 7", 'depth_m = "7 m"', ["reactors[1].depth_m", "plain number"]),
        ("depth_m = 7", "depth_m = -7", ["depth_m", "at least 1"]),
        ("depth_m = 7", "depth_m = nan", ["depth_m"]),
        ("depth_m = 7", "depth_m = true", ["depth_m", "plain number"]),
        ("depth_m = 7", "depth_m = 7,5", ["line 9"]),
        ("volume_m3 = 1000", "", ["volume_m3", "missing"]),
        ("Europe/Berlin", "Berlin", ["plant.timezone", "Europe/Amsterdam"]),
        ("ammonium =", "amonium =", ["did you mean 'ammonium'"]),
        ('"nh4"', '{tag = "nh4", unit = "ft"}', ["ammonium", "mg NH4/L"]),
        ('phase = "step"', "", ["signals.phase"]),
        ("react = 2", "react = 1.0", ["code '1'", "both"]),
        (
            "react = 2",
            "react = 2\n[reactors.stripping]\nmin_min = 40\nfixed_min = 29",
            ["min_min", "order"],
        ),
        ("react = 2", "react = 2\n[reactors.assume]\nbatch_m3 = 2e5", ["batch_m3", "m3"]),
        ("[[reactors]]", "[reactors]", ["reactors", "double-bracket"]),
        ("react = 2", 'react = 2\n[[sources]]\nkind = "modbus"', ["sources[1]", "opcua"]),
    ],
)
def test_a_mistake_names_the_key_and_the_remedy(tmp_path, old, new, words):
    with pytest.raises(InputError) as caught:
        load(tmp_path, PLAIN.replace(old, new))
    for word in ["plant.toml", *words]:
        assert word in str(caught.value)


def test_a_secret_in_the_file_is_refused_and_not_repeated(tmp_path):
    sink = '[influxdb]\nurl = "http://127.0.0.1:8086"\nbucket = "b"\norg = "o"\ntoken = "s3cret"'
    with pytest.raises(InputError, match="token_env") as caught:
        load(tmp_path, PLAIN + sink)
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_reads_the_same(tmp_path, encoding):
    assert load(tmp_path, PLAIN.replace("\n", "\r\n"), encoding) == load(tmp_path, PLAIN)


def test_a_code_page_is_read_and_named(tmp_path, caplog):
    clean = load(tmp_path, PLAIN)
    assert not caplog.text
    assert load(tmp_path, PLAIN, "cp1252") == clean
    assert "is read as cp1252" in caplog.text
    polish = load(tmp_path, PLAIN.replace("Wörth", "Stężenie"), "cp1250")
    assert (polish.plant.name, "is read as cp1250" in caplog.text) == ("Stężenie", True)


@pytest.mark.parametrize(
    ("text", "encoding", "words"),
    [
        ("a = " + "[" * 5000, "utf-8", "nested"),
        ("#" * 1_000_001, "utf-8", "larger than"),
    ],
    ids=["nesting", "size"],
)
def test_an_unreadable_file_is_refused(tmp_path, text, encoding, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text, encoding)


def test_the_real_example_loads_as_it_stands(shared_data):
    reactor = load_config(shared_data / "dinxperlo/plant.toml").reactor("R1")
    assert (reactor.signals["ammonium"].tag, reactor.stripping.fixed_min) == ("nh4", 29)
