from twin.lab import LabResult
from twin.service.lab_files import _records
from twin.store.migrations.documents import lab_files


def test_a_file_is_given_what_stood_under_its_keys():
    result = LabResult(reactor="R1", sampled_s=5.0, mlss_g_l=8.0)
    old = {"a.csv": {"signature": [1, 2], "keys": [["R1", 5.0], ["R1", 6.0]]}}
    (file,) = lab_files(old, {("R1", 5.0): result.to_dict()}).values()
    assert (file["signature"], _records(file)) == ([1, 2], [result])
