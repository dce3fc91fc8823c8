import numpy as np
import pytest

from twin.packing import pack, unpack


def test_a_tree_returns_exactly():
    values = np.random.default_rng(0).normal(size=(3, 5))
    tree = unpack(pack({"a": [1, "é", None], "b": values, "c": np.empty((0, 2), np.float32)}))
    assert tree["a"] == [1, "é", None]
    assert np.array_equal(tree["b"], values)
    assert (tree["c"].shape, tree["c"].dtype) == ((0, 2), np.float32)


def test_a_changed_bit_is_noticed():
    packed = bytearray(pack(np.random.default_rng(0).normal(size=200)))
    packed[len(packed) // 2] ^= 1
    with pytest.raises(ValueError, match="damaged"):
        unpack(bytes(packed))
