"""Random frames, written in random dialects, come back as they were."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest

WORDS = ["north", "Île de France", "a;b", "c, d", 'say "no"', "x|y", "5 stars", "it's", "None"]


def random_frame(rng):
    n = rng.choice([4, 30, 150])
    makers = [
        lambda: rng.normal(size=n) * 10.0 ** rng.integers(-8, 9),
        lambda: rng.normal(2000, 900, n).round(2),
        lambda: rng.integers(-50, 5000, n),
        lambda: np.where(np.arange(n) % 3 == 1, np.nan, rng.normal(size=n)),
        lambda: rng.choice(WORDS, n).tolist(),
        lambda: rng.choice([*WORDS, "two\nlines"], n).tolist(),
        lambda: rng.random(n) < 0.5,
    ]
    kinds = rng.permutation([0, *rng.integers(len(makers), size=rng.integers(1, 6))])
    stems = rng.choice(["x", "größe", "net wage ", "m, kg "], len(kinds))
    return pd.DataFrame({f"{stems[j]}{j}": makers[k]() for j, k in enumerate(kinds)})


def written(frame, rng):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    sep = pick(",", ";", "\t", "|", " ")
    lines = frame.to_csv(
        sep=sep,
        decimal=pick(".", ","),
        na_rep=pick("NA", ".", "#N/A", "NA" if sep == " " else ""),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
        index=sep != " " and pick(False, False, True),
        lineterminator="\n",
    ).splitlines()
    if pick(0, 0, 1):
        lines.insert(1, "")
    above = pick([], [], ["Survey", ""], ["# Exported in 2020, by hand; v. 2"])
    below = pick([], [], [""], ["", "Source: own survey, 2020."], ["* provisional"])
    text = pick("\n", "\r\n", "\r").join(above + lines + below)
    data = text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return pick(data, data, gzip.compress(data))


@pytest.mark.parametrize("seed", range(4))
def test_round_trip(read, seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        frame = random_frame(rng)
        found = read(written(frame, rng)).reset_index(drop=True)
        pd.testing.assert_frame_equal(found, frame, check_exact=True)


def test_damaged_files_give_a_table_or_a_message(read):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(150):
        data = bytearray(random_frame(rng)[:6].to_csv(index=False).encode())
        for place in rng.integers(len(data), size=3):
            data[place] = rng.choice(list(b'",;\n \0\\#-\xe9'))
        try:
            assert len(read(bytes(data))) > 0
        except ValueError as error:
            assert error.parts and "\n" not in str(error)
            refused += 1
    assert 30 < refused < 150


@pytest.mark.parametrize("rows", [3, 100, 101, 102, 400])
@pytest.mark.parametrize(
    "end", ["", "\n", "\nSource: own survey,\n", '\n\n"Notes\nin two"\n\n']
)
def test_what_stands_around_a_table_needs_no_second_pass(read, monkeypatch, rows, end):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 2)), columns=["a", "b"])
    names, *lines = frame.to_csv(index=False).splitlines()
    lines.insert(2, "Total,5")
    monkeypatch.delattr(csv, "writer")
    found = read("\n".join(["Survey", names, "(kg),(m)", *lines]) + end, skip=[6])
    pd.testing.assert_frame_equal(found, frame, check_exact=True)


@pytest.mark.parametrize("line", ["1", "1,2,3", "Source: own survey"])
def test_a_broken_row_far_from_both_ends_is_named(read, line):
    lines = ["a,b", *(f"{k % 7},{k % 5}" for k in range(400)), "Source: own survey"]
    lines[200] = line
    with pytest.raises(ValueError, match="Row 201 has"):
        read("\n".join(lines))


@pytest.mark.parametrize("form, last", [("csv", 5), ("excel", 5), ("stata", 4)])
def test_skipping_a_row_past_the_end_warns(read, form, last):
    frame, file = pd.DataFrame({"a": [0.5, 0.1, 0.9, 0.7]}), io.BytesIO()
    getattr(frame, f"to_{form}")(file, **{"write_index" if form == "stata" else "index": False})
    with pytest.warns(UserWarning, match=rf"skip=\[{last + 1}\] is past the last row, {last},"):
        found = read(file.getvalue(), skip=[last, last + 1])
    assert found.a.tolist() == [0.5, 0.1, 0.9]
    assert f"Rows left out as asked: {last}" in found.attrs["notes"]
