import numpy as np
import pytest

from engine.inference.journal import Section, keeping


def squares(path, numbers, name="squares"):
    """Those that had to be worked out."""
    worked = []

    def work(number):
        worked.append(number)
        return [np.full((2, number), number**2).T, number % 2 == 0]

    with keeping(path):
        section = Section(name)
        for number in numbers:
            table, even = section.recall([number], lambda number=number: work(number))
            np.testing.assert_array_equal(table, np.full((number, 2), number**2), strict=True)
            assert table.flags.c_contiguous
            assert even == (number % 2 == 0)
    return worked


def test_a_torn_or_spoilt_record_is_worked_out_again_and_the_file_heals(tmp_path):
    path, ends = tmp_path / "journal", []
    for number in range(4):
        assert squares(path, range(number + 1)) == [number]
        ends.append(path.stat().st_size)
    whole = path.read_bytes()
    for at in [0, *ends[:-1], *np.random.default_rng(0).integers(len(whole), size=40)]:
        flipped = whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]
        for damaged in (whole[:at], whole[:at] + bytes(100), flipped):
            if damaged.startswith(whole[: next(end for end in ends if end > at)]):
                continue  # zeros in place of zeros
            path.write_bytes(damaged)
            assert squares(path, range(4)) == [number for number, end in enumerate(ends) if end > at]
            assert squares(path, range(4)) == []


def test_an_answer_serves_only_its_own_section(tmp_path):
    squares(tmp_path / "journal", [1, 2])
    assert squares(tmp_path / "journal", [1, 2], "cubes") == [1, 2]
    with keeping(tmp_path / "other"):
        Section("same", 1.0).recall([], lambda: [1])
    with keeping(tmp_path / "other"):
        assert Section("same", 2.0).recall([], lambda: [2]) == [2]
        assert Section("same", 1.0).recall([], lambda: [3]) == [3]  # the second of that name


def test_nothing_can_be_pickled_into_it(tmp_path):
    with keeping(tmp_path / "journal"), pytest.raises(ValueError, match="allow_pickle"):
        Section("objects").recall([], lambda: [{"a": 1}])
    assert not (tmp_path / "journal").exists()
