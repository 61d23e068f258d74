"""Answers, starts and limits, from files as people write them. There are 2 users and 4 beams."""

import csv
import io

import numpy as np
import pytest
from given_files import csv_of, opened
from helpers import ROOT, assert_same
from matlab_files import cell

import beamee
from beamee.io.files import read_file
from beamee.reading.given.reader import read_parameter, read_power

SHAPE = (2, 4)
POWER = np.array([[0.011, 0.0, 0.032, 0.0], [0.0, 0.25, 0.004, 0.125]])
MATRICES = np.array([np.diag(row) for row in POWER])
LONG = [(k, m, POWER[k, m]) for m in (3, 1, 0, 2) for k in (1, 0)]
BEAMS = ["beam1", "beam2", "beam3", "beam4"]
ANSWERS = {
    "plain": csv_of(POWER),
    "transposed": csv_of(POWER.T, "\t"),
    "decimal commas": csv_of(POWER, ";").replace(".", ","),
    "titled": "My answer at 30 dBm\n\n" + csv_of(POWER, " "),
    "complex text": csv_of([[f"({p:e}+1e-19j)" for p in row] for row in POWER]),
    "pandas": csv_of([["", 0, 1, 2, 3], [0, *POWER[0]], [1, *POWER[1]]]),
    "a title for each user": csv_of([["user 2"], POWER[1], [], ["# user 1"], POWER[0]]),
    "pandas twice": csv_of([["Unnamed: 0", 0, 1, 2, 3], [0, *POWER[0]], [1, *POWER[1]]]),
    "pandas with no index": csv_of([range(4), *POWER]),
    "numbered rows": csv_of([[2, *POWER[1]], [1, *POWER[0]]]),
    "numbered all round": csv_of([range(5), [1, *POWER[0]], [2, *POWER[1]]]),
    "any header": csv_of([["north", "east", "south", "west"], *POWER]),
    "angles": csv_of([["user", "-45°", "-15°", "15°", "45°"], [1, *POWER[0]], [2, *POWER[1]]]),
    "labels": csv_of([["user", *BEAMS[::-1]], ["UE2", *POWER[1, ::-1]], ["UE1", *POWER[0, ::-1]]]),
    "totals": csv_of(
        [["ue", *BEAMS, "total", "rate"], [1, *POWER[0], 1, 5], [2, *POWER[1], 1, 6], ["Sum", 1]]
    ),
    "users across": csv_of(
        [["beam", "UE2 (mW)", "UE1 (mW)"], *([m, *1e3 * POWER[::-1, m]] for m in range(4))]
    ),
    "a unit in the corner": csv_of(
        [["Power (mW)", 1, 2, 3, 4], ["UE1", *1e3 * POWER[0]], ["UE2", *1e3 * POWER[1]]]
    ),
    "a unit in a comment": "# powers in mW\n" + csv_of(1e3 * POWER),
    "long": csv_of([("user", "beam", "power"), *LONG]),
    "long and sparse": csv_of(
        [("Beam", "UE", "p_mW"), *((m + 1, f"UE{k + 1}", 1e3 * p) for k, m, p in LONG if p)]
    ),
    "long with units": csv_of([("user", "beam", "value", "unit"), *((*row, "W") for row in LONG)]),
    "one row of entries": csv_of([[f"p_{k}_{m}" for k, m, _ in LONG], [p for *_, p in LONG]]),
    "long with no header": csv_of(LONG),
    "long with any name": csv_of([("k", "m", "x"), *LONG]),
    "records": (".json", [{"user": k, "beam": m, "value": p} for k, m, p in LONG]),
    "by user": (".json", {"UE2": POWER[1].tolist(), "UE1": POWER[0].tolist()}),
    "a batch of one": (".npy", POWER[None]),
    "a batch and a channel axis": (".npy", POWER.T[None, None]),
    "complex": (".mat", {"power": POWER.T + 1e-17j}),
    "matrices": (".npz", {"Lambda": MATRICES[None] + 1e-18}),
    "MATLAB's matrices": (".mat", {"Lambda": MATRICES.T}),
    "cells of matrices": (".mat", {"Lambda": cell(list(MATRICES), (1, 2))}),
    "cells of columns": (".mat", {"p": cell(list(POWER[..., None]), (2, 1))}),
    "structs": (".mat", {"ue": cell([{"power": row, "rate": 1} for row in POWER], (1, 2))}),
    "any name": (".mat", {"zeta": POWER.T, "power": 0.4, "history": [1, 2, 3]}),
    "any name, alone": (".mat", {"Q": POWER.T}),
    "dBm": (".npz", {"P_dBm": 10 * np.log10(POWER + 1e-300) + 30}),
    "beside a multiplier": (".npz", {"P_opt": POWER, "lambda": [1, 2], "P0": 0 * POWER}),
    "beside a baseline": (".mat", {"baseline": {"power": 0 * POWER}, "X": POWER}),
    "beside a deeper one": (".mat", {"other": {"power": 0 * POWER}, "power": POWER}),
    "beside its history": (".npz", {"power_history": [POWER, POWER], "power": POWER}),
    "beside the channel": (".npz", {"omega": POWER[:, None] + 1, "x": POWER}),
}


@pytest.mark.parametrize("form", ANSWERS)
def test_answers_in_every_form(tmp_path, form):
    given = read_power(opened(tmp_path, ANSWERS[form]), SHAPE)
    np.testing.assert_allclose(given.value, POWER, rtol=1e-12, atol=1e-17)
    assert given.doubts == ()


def test_as_many_users_as_beams(tmp_path):
    square = POWER[:, 1:3]
    for content in (
        csv_of(square),
        (".npy", square[None]),
        (".mat", {"power": square.T}),
        (".mat", {"power": cell(list(square), (1, 2))}),
        csv_of([["UE1", "UE2"], *square.T]),
        csv_of([["beam", 1, 2], [1, *square.T[0]], [2, *square.T[1]]]),
    ):
        given = read_power(opened(tmp_path, content), (2, 2))
        assert given.value.tolist() == square.tolist() and not given.doubts
    assert "K = M" in read_power(opened(tmp_path, (".scipy", {"p": square})), (2, 2)).doubts[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((".npy", [POWER, POWER, POWER]), "shape"),
        ((".npy", POWER + 1e-3j), "complex"),
        ((".npy", MATRICES + 1e-3), "not diagonal"),
        ((".npz", {"power": np.eye(3), "x": POWER}), "shape"),
        ((".npz", {"x": POWER, "y": 2 * POWER}), "several candidates"),
        (csv_of([("user", "beam", "p"), *LONG, LONG[0]]), "twice"),
        (csv_of([("user", "beam", "p (dB)"), *LONG]), "'dB'"),
        (csv_of([POWER[0], POWER[1, :3]]), "empty cell"),
        (csv_of([POWER[0]]), "shape"),
    ],
)
def test_unclear_answers_are_refused(tmp_path, content, cause):
    with pytest.raises(beamee.InputError) as refusal:
        read_power(opened(tmp_path, content), SHAPE)
    assert cause in str(refusal.value).partition("file.")[2]


def test_a_start_comes_before_the_answer_beside_it(tmp_path):
    contents = opened(tmp_path, (".npz", {"start": POWER, "power": 2 * POWER}))
    assert read_power(contents, SHAPE, start=True).value.tolist() == POWER.tolist()
    assert read_power(contents, SHAPE).value.tolist() == (2 * POWER).tolist()


@pytest.mark.parametrize(
    ("variables", "claims"),
    [
        ({"power": POWER, "EE": 0.5, "seconds": 2}, {"ee": 0.5, "seconds": 2}),
        ({"power": POWER, "EE": [0.1, 0.5], "seconds": [1, 2], "value": "high"}, {}),
        ({"power": POWER, "EE": [0.1, 0.4], "ee": 0.5}, {"ee": 0.5}),
        ({"power": POWER, "baseline": {"EE": 0.1}}, {}),
        ({"equal": {"ee": 0.1}, "mine": {"power": POWER, "ee": 0.5}}, {"ee": 0.5}),
    ],
)
def test_only_a_single_number_beside_the_powers_is_a_claim(tmp_path, variables, claims):
    assert read_power(opened(tmp_path, (".mat", variables)), SHAPE).claims == claims


ROWS = np.array([[1, 0.5, 0, 0], [0, 2, 1, 0], [0, 0, 3, 1.5]])
B = np.array([0.1, 0.25, 0.3])
PAGES = np.repeat(ROWS[:, None], 2, axis=1)
TABLE = np.column_stack([ROWS, B])
ENTRIES = [f"u{k}_b{m}" for m in range(1, 5) for k in (1, 2)]
LIMITS = {
    "linprog": (".mat", {"A": ROWS, "b": B[:, None]}),
    "scipy's linprog": (".npz", {"A_ub": ROWS, "b_ub": B, "c": np.ones(4)}),
    "entries": (".mat", {"Aineq": PAGES.reshape(3, 8), "bineq": B}),
    "a struct": (".mat", {"limits": {"A": ROWS, "b_mW": 1e3 * B}}),
    "columns": (".mat", {"a": ROWS.T, "b": B}),
    "pages": (".npz", {"a": PAGES, "b": B}),
    "MATLAB's pages": (".mat", {"a": PAGES.T, "b": B}),
    "pages in another order": (".mat", {"A": np.moveaxis(PAGES, 0, -1), "b": B}),
    "cells": (".mat", {"a": cell([page.T for page in PAGES], (1, 3)), "b": B}),
    "records": (".json", [{"a": row, "b": b} for row, b in zip(ROWS.tolist(), B, strict=True)]),
    "no bound": (".npz", {"A": [*ROWS, np.ones(4)], "b": [*B, np.inf]}),
    "a bare table": csv_of(TABLE),
    "a header": csv_of([[*BEAMS, "b"], *TABLE]),
    "numbered columns": csv_of([[0, 1, 2, 3, "b"], *TABLE]),
    "signs": csv_of([[*row[:-1], "<=", row[-1]] for row in TABLE], " "),
    "a1 to a4": csv_of([["a1", "a2", "a3", "a4", "b"], *TABLE], ";").replace(".", ","),
    "b1 to b4": csv_of([["b1", "b2", "b3", "b4", "b"], *TABLE]),
    "labels": csv_of(
        [
            ["limit", "bound (mW)", "sense", *BEAMS[::-1]],
            *([j + 1, 1e3 * B[j], "<=", *ROWS[j, ::-1]] for j in range(3)),
        ]
    ),
    "named limits": csv_of(
        [
            ["name", *BEAMS, "limit"],
            *([name, *row] for name, row in zip(("north", "budget", "total"), TABLE, strict=True)),
        ]
    ),
    "labelled entries": csv_of([[*ENTRIES, "b"], *np.column_stack([ROWS.repeat(2, 1), B])]),
    "transposed": csv_of([[name, *row] for name, row in zip([*BEAMS, "b"], TABLE.T, strict=True)]),
    "long": csv_of(
        [["limit", "beam", "a", "b"], *([j, m, ROWS[j, m], B[j]] for j, m in np.argwhere(ROWS))]
    ),
}


def limits_in(folder, content, shape=SHAPE):
    given = read_parameter(opened(folder, content), "limits", shape)
    return *map(np.array, zip(*given.value, strict=True)), " ".join(given.doubts)


@pytest.mark.parametrize("form", LIMITS)
def test_limits_in_every_form(tmp_path, form):
    a, b, doubts = limits_in(tmp_path, LIMITS[form])
    np.testing.assert_allclose(a, PAGES)
    np.testing.assert_allclose(b, B)
    assert not doubts


def test_entries_are_one_users_beams_after_anothers(tmp_path):
    for variables in ({"A": POWER.ravel()}, {"a": POWER.T}, {"A": POWER}):
        a, _, doubts = limits_in(tmp_path, (".mat", variables | {"b": 1}))
        assert a.tolist() == [POWER.tolist()] and not doubts
    a, _, _ = limits_in(tmp_path, (".mat", {"a": [1, 2], "b": 1}))
    assert a.tolist() == [[[1] * 4, [2] * 4]]


def test_a_square_matrix_has_a_row_for_each_limit_or_is_questioned(tmp_path):
    square, b = np.triu(np.ones((4, 4))), np.ones(4)
    for suffix, doubt in ((".mat", True), (".npz", False)):
        a, _, doubts = limits_in(tmp_path, (suffix, {"A": square, "b": b}))
        assert a[:, 1].tolist() == square.tolist() and ("transposed" in doubts) == doubt
    with pytest.raises(beamee.InputError, match="transposed"):
        limits_in(tmp_path, (".mat", {"a": square, "b": b}))
    assert "K = M" in limits_in(tmp_path, (".npz", {"A": ROWS, "b": B}), (4, 4))[2]
    assert "'Aeq'" in limits_in(tmp_path, (".npz", {"A": ROWS, "b": B, "Aeq": ROWS}))[2]


def test_one_coefficient_for_each_limit_weighs_the_total_power(tmp_path):
    a, _, doubts = limits_in(tmp_path, (".npz", {"a": [1.0, 2.0, 3.0], "b": B}))
    assert a.shape == (3, *SHAPE) and (a[1] == 2).all() and "total power" in doubts


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((".mat", {"A": ROWS, "b": B[:2]}), "J = 2"),
        ((".npz", {"a": np.ones(4), "b": np.ones(4)}), "J = 4"),
        ((".mat", {"A": ROWS}), "a and b"),
        (csv_of(ROWS), "a and b"),
        (csv_of([BEAMS, *ROWS]), "a and b"),
        (csv_of([[*BEAMS, "b"], *ROWS]), "empty"),
        (csv_of([["limit", *BEAMS], [1, *ROWS[0]], [2, *ROWS[1]]]), "a and b"),
        (csv_of([[*BEAMS, "sense", "b"], [*ROWS[0], ">=", 1]]), "only <="),
    ],
)
def test_unclear_limits_are_refused(tmp_path, content, cause):
    with pytest.raises(beamee.InputError) as refusal:
        limits_in(tmp_path, content)
    assert cause in str(refusal.value).partition("file.")[2]


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
@pytest.mark.parametrize(("opened_with", "saved_with"), [",,", ",;", ",\t", ";;", ";,"])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_result_that_a_spreadsheet_saved_again(
    tmp_path, version, opened_with, saved_with, quoting
):
    original = ROOT / f"tests/data/{version}/result.csv"
    rows = list(csv.reader(original.read_text().splitlines(), delimiter=opened_with))
    if saved_with == ";" != opened_with:
        rows = [
            [c.replace(".", ",") if c.strip()[0].isdigit() and c[-1].isdigit() else c for c in row]
            for row in rows
        ]
    text, width = io.StringIO(), max(map(len, rows))
    text.write(f"sep={saved_with}\r\n")
    writer = csv.writer(text, delimiter=saved_with, quoting=quoting)
    writer.writerows(row + [""] * (width - len(row)) for row in rows)
    (tmp_path / "r.csv").write_bytes(text.getvalue().encode("utf-8-sig"))
    found, right = read_file(tmp_path / "r.csv").variables, read_file(original).variables
    assert found.keys() == right.keys() > {"power", "p_max", "omega", "provenance"}
    for name, value in right.items():
        assert_same(found[name], value)
