"""Weights, floors, caps and noise, from files as people write them. There are 3 users, 4 beams."""

import math

import numpy as np
import pytest
from given_files import opened
from matlab_files import cell, save_v73

from beamee import InputError
from beamee.reading.given.reader import open_file, read_parameter

SHAPE = (3, 4)
FLOORS = [4.34, 6, 3.02]
CAPS = [0.151, 0.215, 0.311]
INF = math.inf


@pytest.fixture
def read(tmp_path):
    return lambda content, name="min_rates", shape=SHAPE, var=None: read_parameter(
        opened(tmp_path, content), name, shape, var
    )


def assert_read(given, expected, doubt=None):
    np.testing.assert_allclose(given.value, expected, rtol=1e-12)
    assert np.shape(given.value) == np.shape(expected)
    assert doubt in " ".join(given.doubts) if doubt else given.doubts == ()


RECORDS = [{"user": 3, "Rmin": 3.02}, {"user": 1, "Rmin": 4.34}, {"user": 2, "Rmin": 6}]
FORMS = [
    "4.34\n6\n3.02\n",
    "4.34,6,3.02",
    "4.34;6;3.02;;\r\n",
    "  4.3400000e+00   6.0000000e+00   3.0200000e+00\n",
    "4.34,\n6,\n3.02,\n",
    "[4.34, 6, 3.02]",
    "Rmin = [4.34 6 3.02];\nw = [1 2 3];\n",
    "4,34\n6\n3,02\n",
    "4,34\n6,0\n3,02\n",
    '"4,34"\n"6"\n"3,02"\n',
    "4,340\n6,000\n3,020\n",
    "4,34 6,0 3,02\n",
    "Mindestrate\n4,34\n6\n3,02\n",
    "Floors for the third drop, at 30 dBm\n\n4.34\n6\n3.02\n",
    "min_rate\n4.34,6,3.02\n",
    "weights\n1,2,3\n\nfloors\n4.34,6,3.02\n",
    "user,min_rate\n3,3.02\n1,4.34\n2,6\n",
    "user,min_rate\n2,3.02\n0,4.34\n1,6\n",
    "min_rate,user\n3.02,3\n4.34,1\n6,2\n",
    "sep=;\nUE ID;R_min [bit/s/Hz]\n3;3,02\n1;4,34\n2;6\n",
    "\ufeffUser\tRequired rate (bps/Hz)\t\nUE3\t3,02\t\nUE1\t4,34\t\nUE2\t6\t\n\t\t\n",
    "# user,min_rate\n3.0e+00,3.02\n1.0e+00,4.34\n2.0e+00,6\n",
    "# k w Rmin\n3 1 3.02\n1 2 4.34\n2 3 6\n",
    "#,floor\n3,3.02\n1,4.34\n2,6\n",
    "user    min rate\nUE 3    3.02\nUE 1    4.34\nUE 2    6\n",
    "| user | floor |\n|---|---|\n| 3 | 3.02 |\n| 1 | 4.34 |\n| 2 | 6 |\n",
    "user,x\n3,3.02\n1,4.34\n2,6\n",
    "user,rate\nC,3.02\nA,4.34\nB,6\n",
    "Kunde,min_rate\nc1_u3,3.02\nc1_u1,4.34\nc1_u2,6\n",
    "3,3.02\n1,4.34\n2,6\n",
    "3,1,2\n3.02,4.34,6\n",
    "0,1,2\n4.34,6,3.02\n",
    "Var1,Var2\n3,3.02\n1,4.34\n2,6\n",
    "UE3,3.02\nUE1,4.34\nUE2,6\n",
    "UE3,UE1,UE2\n3.02,4.34,6\n",
    "w1,w2,w3,Rmin_3,Rmin_1,Rmin_2\n1,2,3,3.02,4.34,6\n",
    "Rmin3,3.02\nRmin1,4.34\nRmin2,6\n",
    "Unnamed: 0,user,min_rate\n0,3,3.02\n1,1,4.34\n2,2,6\n",
    ",0\n0,4.34\n1,6\n2,3.02\n",
    ",user,min_rate\n0,3,3.02\n1,1,4.34\n2,2,6\n",
    '"user" "floor"\n"1" 3 3.02\n"2" 1 4.34\n"3" 2 6\n',
    "user,3,1,2\nweight,1,2,3\nmin_rate,3.02,4.34,6\n",
    ",UE3,UE1,UE2\nweight,1,2,3\nmin_rate,3.02,4.34,6\n",
    "user,UE3,UE1,UE2\nmin_rate,3.02,4.34,6\n",
    "Pmax,1\nRmin,4.34,6,3.02\nw,1,2,3\n",
    "user,parameter,value\n1,w,1\n1,Rmin,4.34\n3,Rmin,3.02\n2,Rmin,6\n",
    "Drop,7\nSeed,3\n\nuser,min_rate\n1,4.34\n2,6\n3,3.02\nTotal,13.36\nMade on a Monday\n",
    "user,weight\n1,1\n2,2\n\nuser,floor\n3,3.02\n1,4.34\n2,6\n",
    ",,\n,user,floor\n,3,3.02\n,user,floor\n,1,4.34\n,,\n,2,6\n",
    "user,name,min_rate,note\n3,Ann,3.02,\n1,Bo,4.34,far away\n2,Cy,6,\n",
    "user,distance (m),rate,min_rate\n1,50,7,4.34\n2,70,8,6\n3,90,9,3.02\n",
    (".npy", FLOORS),
    (".npy", np.reshape(FLOORS, (1, 3, 1)) + 1e-17j),
    (".npy", np.array([(3, 3.02), (1, 4.34), (2, 6)], dtype=[("user", "i4"), ("floor", "f8")])),
    (".npz", {"arr_0": FLOORS}),
    (".npz", {"zeta": FLOORS, "K": 3, "seed": 7}),
    (".npz", {"users": ["UE3", "UE1", "UE2"], "minRates": [3.02, 4.34, 6], "w": [1, 2, 3]}),
    (".mat", {"anything": FLOORS}),
    (".mat", {"Rmin": FLOORS, "users": 3, "k": 2, "w": [1, 2, 3], "Rmin_old": [1, 1, 1]}),
    (".mat", {"cfg": {"R_min": FLOORS, "w": [1, 2, 3]}}),
    (".mat", {"Rmin": cell(FLOORS, (1, 3))}),
    (".mat", {"floors": [[3, 3.02], [1, 4.34], [2, 6]]}),
    (".mat", {"ue": cell([{"Rmin": floor, "w": 1} for floor in FLOORS], (1, 3))}),
    (".mat", {"T": cell(RECORDS, (3, 1))}),
    (".mat", {"T": cell(["user", "Rmin", 3, 3.02, 1, 4.34, 2, 6], (4, 2))}),
    (".mat", {"name": cell(["UE3", "UE1", "UE2"], (3, 1)), "Rmin": [3.02, 4.34, 6]}),
    (".json", FLOORS),
    (".json", {"ue": [{"id": k + 1, "qos": {"floor": FLOORS[k]}} for k in (2, 0, 1)]}),
    (".json", RECORDS),
    (".json", {"UE3": 3.02, "UE1": 4.34, "UE2": 6}),
    (".json", {"min_rate": {"3": 3.02, "1": 4.34, "2": 6}, "weight": {"1": 2}}),
    (".json", {f"ue{k + 1}": {"w": 1, "floor": FLOORS[k]} for k in (2, 0, 1)}),
    (".json", {"user": {"0": 3, "1": 1, "2": 2}, "floor": {"0": 3.02, "1": 4.34, "2": 6}}),
    (".json", {"columns": ["user", "floor"], "data": [[3, 3.02], [1, 4.34], [2, 6]]}),
    (".json", {"user": ["UE3", "UE1", "UE2"], "min_rate": [3.02, "4.34", 6]}),
    (".json", [["UE3", 3.02], ["UE1", 4.34], ["UE2", 6]]),
]


@pytest.mark.parametrize("content", FORMS, ids=repr)
def test_floors_in_every_form(read, content):
    assert_read(read(content), FLOORS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "caps.txt"
    path.write_bytes("Größe\r\nuser\tcap (µW)\r\n1\t151000\r\n3\t311000\r\n".encode(encoding))
    assert_read(read_parameter(open_file(path), "user_max", SHAPE), [0.151, INF, 0.311])


def test_structs_in_version_7_3(tmp_path):
    save_v73(tmp_path / "p.mat", {"cfg": {"w": [1.0, 2, 3], "Rmin": FLOORS}})
    assert_read(read_parameter(open_file(tmp_path / "p.mat"), "min_rates", SHAPE), FLOORS)


SPELLINGS = {
    "min_rates": "Rmin R_MIN rmin min_rate MinRates rateMin Rth R_req QoS floor target_rate SE_min",
    "weights": "w W weight Weights user_weights priority w_k",
    "user_max": "user_max p_max Pmax_user PmaxUE cap max_power P_k_max userCaps power_limit",
    "noise": "noise sigma2 N0 noise_power noiseVar Pn",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_name_chooses_among_columns_of_one_length(read, name):
    others = {text.split()[0]: [7, 8, 9] for other, text in SPELLINGS.items() if other != name}
    for spelling in SPELLINGS[name].split():
        variables = others | {spelling: [1, 2.5, 3], "x": [4, 5, 6]}
        assert_read(read((".npz", variables), name), [1, 2.5, 3])
        rows = [variables, *zip(*variables.values(), strict=True)]
        assert_read(read("\n".join(",".join(map(str, row)) for row in rows), name), [1, 2.5, 3])


DBM = (10 * np.log10(CAPS) + 30).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "0.151\n0.215\n0.311\n",
        "0,151\n0,215\n0,311\n",
        "user,W\n1,0.151\n2,0.215\n3,0.311\n",
        "UE1 (mW),UE2 (mW),UE3 (mW)\n151,215,311\n",
        "UE2 [mW],215\nUE1 [W],0.151\nUE3 [mW],311\n",
        "UE1_mW;UE2_mW;UE3_mW\n151;215;311\n",
        *(
            f"user,{head}\n1,151\n2,215\n3,311\n"
            for head in (
                *("p_max_mw", "P_MAX_MW", "PmaxmW", "cap / mW", "Cap in mW", "mW"),
                "max power (milliwatts)",
            )
        ),
        "mW\n151\n215\n311\n",
        "user,cap\n,mW\n1,151\n2,215\n3,311\n",
        "user,cap\n[-],[mW]\n1,151\n2,215\n3,311\n",
        "user,cap,unit\n1,151,mW\n2,0.215,W\n3,311,mW\n",
        "user,1,2,3\ncap (mW),151,215,311\n",
        "parameter,unit,UE1,UE2,UE3\nw,-,1,2,3\ncap,mW,151,215,311\n",
        "Caps in mW for a budget of 1 W\nuser,cap\n1,151\n2,215\n3,311\n",
        "% unit: mW\n151 215 311\n",
        "# budget (dBm) = 30\n0.151\n0.215\n0.311\n",
        "151 mW\n0.215W\n311000 uW\n",
        "1 151 mW\n2 215 mW\n3 311 mW\n",
        "151,mW\n215,mW\n311,mW\n",
        "p_max_dBm\n{}\n{}\n{}\n".format(*DBM),
        (".mat", {"PmaxdBm": DBM, "Pmax_W": CAPS}),
        (".mat", {"Pmax": 1, "P_user_max_mW": [151, 215, 311]}),
        (".mat", {"cap": {"value": [151, 215, 311], "unit": "mW"}}),
        (".json", {"caps": [151, 215, 311], "units": "mW", "floors": FLOORS}),
        (".json", {"caps": [151, 215, 311], "meta": {"units": "mW"}}),
        (".json", {"caps": [151, 215, 311], "units": {"caps": "mW", "noise": "dBm"}}),
        (".json", ["151mW", "215 mW", "0.311 W"]),
    ],
    ids=repr,
)
def test_units_are_used(read, content):
    assert_read(read(content, "user_max"), CAPS)


@pytest.mark.parametrize(
    ("name", "content", "expected", "doubt"),
    [
        ("min_rates", (".mat", {"Rmin": 5.8, "w": [1, 2, 3]}), 5.8, None),
        ("min_rates", "5,8\n", 5.8, None),
        ("min_rates", "parameter,value\nRmin,5.8\nPmax,1\n", 5.8, None),
        ("min_rates", "floor (nat/s/Hz)\n1\n2\n3\n", np.array([1, 2, 3]) / math.log(2), None),
        ("min_rates", (".npz", {"Rmin_nats": 2}), 2 / math.log(2), None),
        ("min_rates", "user,min_rate\nUE1,4\nUE2,6\nUE3,3\n", [4, 6, 3], None),
        ("min_rates", "user,min_rate\n2,4\n1,6\n3,3\n", [6, 4, 3], None),
        ("min_rates", "min_rate\n1\n2\n3\n", [1, 2, 3], None),
        ("min_rates", "user,min_rate\n3,5.9\n", [0, 0, 5.9], None),
        ("min_rates", "user,min_rate\n0,5.9\n", [5.9, 0, 0], None),
        ("min_rates", "user,min_rate\n2,5.9\n", [0, 5.9, 0], "counted from 1"),
        ("min_rates", "UE3\n5.9\n", [0, 0, 5.9], None),
        (
            "min_rates",
            "user,min_rate\nUE1,\nUE2,5.9\nUE3,-\n",
            [0, 5.9, 0],
            "missing for users 1, 3",
        ),
        ("min_rates", (".mat", {"users": [1, 3], "Rmin": 2}), [2, 0, 2], None),
        ("min_rates", (".json", [{"user": 1}, {"user": 3, "floor": 2}]), [0, 0, 2], "for user 1"),
        ("min_rates", "user,min_rate\nAnn,4\nMax,6\nCy,3\n", [4, 6, 3], "order of the channel"),
        ("min_rates", "Ann,Bo,Cy\n4,6,3\n", [4, 6, 3], "order of the channel"),
        ("min_rates", "id,min_rate\n101,4\n102,6\n105,3\n", [4, 6, 3], "order of the channel"),
        ("min_rates", "Nutzer,Mindestrate\n2,4\n1,6\n3,3\n", [6, 4, 3], "taken to name users"),
        ("min_rates", "1,\n2,\n3,\n", [1, 2, 3], "may number the users"),
        ("min_rates", "Teilnehmer,min_rate\n2,4\n1,6\n3,3\n", [6, 4, 3], "taken to name users"),
        ("min_rates", "user (0-based),min_rate\n1,4\n", [0, 4, 0], None),
        ("weights", (".mat", {"omega": [1, 2, 4]}), [1, 2, 4], "something else"),
        ("user_max", "cap_share\n0.1\n", 0.1, "'share'"),
        ("min_rates", (".json", {"floors": {"Ann": 4, "Bo": 6, "Cy": 3}}), [4, 6, 3], "order"),
        ("min_rates", (".mat", {"Rmin": 5, "UEs": 3}), 5, "count"),
        ("weights", (".mat", {"W": np.ones((4, 3)), "w": [1, 2, 4]}), [1, 2, 4], None),
        ("min_rates", "0\n4.34\n6\n3.02\n", FLOORS, "pandas"),
        ("min_rates", (".mat", {"rates": FLOORS, "w": [1, 2, 3]}), FLOORS, "something else"),
        ("weights", "1,0\n2,5\n1,5\n", [1, 2.5, 1.5], None),
        ("weights", "weight\n1,5\n2,5\n3,5\n", [1.5, 2.5, 3.5], "decimals"),
        ("weights", "weight\n50%\n30%\n20%\n", [0.5, 0.3, 0.2], None),
        ("weights", "user,w\n3,2\n", [1, 1, 2], "weight 1"),
        ("user_max", "user,cap\n1,0.1\n2,Inf\n3,InfW\n", [0.1, INF, INF], None),
        ("user_max", "100 mW\nInf\n0\n", [0.1, INF, 0], None),
        ("user_max", (".json", [0.1, None, 1]), [0.1, INF, 1], "no cap"),
        ("user_max", 'cap (mW)\n"1,200.5"\n200\n300\n', [1.2005, 0.2, 0.3], None),
        ("beam_max", "beam,cap_mW\n4,20\n1,10\n", [0.01, INF, INF, 0.02], None),
        ("beam_max", "b0,b1,b2,b3\n1,2,3,4\n", [1, 2, 3, 4], None),
        ("beam_max", (".npz", {"user_max": CAPS, "Pmax_beam": 0.1}), 0.1, None),
        ("noise", "ue,noise (dBm)\n2,-100\n1,-90\n3,-110\n", [1e-12, 1e-13, 1e-14], None),
    ],
    ids=repr,
)
def test_some_users_and_other_values(read, name, content, expected, doubt):
    assert_read(read(content, name), expected, doubt)


def test_two_users_in_a_row_are_not_one_decimal_number(read):
    assert_read(read("1,2\n", "weights", (2, 4)), [1, 2])
    assert_read(read("2,4.5\n1,6.5\n", shape=(2, 4)), [6.5, 4.5])


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("min_rates", "user,min_rate\n1,\n2,\n3,\n", "empty"),
        ("min_rates", "user;w;min_rate\nUE1;1;\nUE2;2;\nUE3;3;\n", "empty"),
        ("min_rates", "user,min_rate\n", "empty"),
        ("min_rates", "user,min_rate\n1\n2\n3\n", "empty"),
        ("min_rates", "user,max_rate\n1,1\n2,2\n3,3\n", "'max_rate'"),
        ("user_max", "cap (10^-3 W)\n1\n2\n3\n", "'10^-3 W'"),
        ("min_rates", "user,1,2,3\nmin_rate,,,\n", "empty"),
        ("min_rates", (".mat", {"Rmin": [], "x": FLOORS}), "empty"),
        ("min_rates", "user\n1\n2\n3\n", "no values"),
        ("min_rates", "user,weight\n1,1\n2,2\n3,3\n", "'weight'"),
        ("min_rates", "user,sinr\n1,1\n2,2\n3,3\n", "'sinr'"),
        ("min_rates", (".mat", {"w": FLOORS, "K": 3}), "'w'"),
        ("min_rates", (".mat", {"zeta": 5.8, "x": FLOORS}), "several candidates"),
        ("min_rates", (".mat", {"Rmin": [1, 2], "x": FLOORS}), "2 numbers"),
        ("min_rates", (".mat", {"Rmin": 1, "min_rate": FLOORS}), "several candidates"),
        ("min_rates", "user,floor (Mbit/s)\n1,4\n2,6\n3,3\n", "'Mbit/s'"),
        ("min_rates", "floor_kbps\n4\n6\n3\n", "'kbps'"),
        ("min_rates", "floor_bps\n4\n6\n3\n", "'bps'"),
        ("min_rates", "floor [dB]\n4\n6\n3\n", "'dB'"),
        ("min_rates", "user,floor\n1,4\n1,6\n3,3\n", "user 1 twice"),
        ("min_rates", "user,floor\n1,4\n4,6\n", "user 4"),
        ("min_rates", "user,floor\n0,4\n3,6\n", "user 3"),
        ("min_rates", "user,floor\n1,4\n,6\n3,3\n", "which user"),
        ("min_rates", "user,floor\nAnn,4\n", "cannot tell"),
        ("min_rates", "user,floor\nUE1-2,4\n", "cannot tell"),
        ("min_rates", "user,floor\n1,4\n2,#DIV/0!\n3,3\n", "not a number"),
        ("min_rates", "user,floor,x\n1,high,1\n2,low,2\n3,low,3\n", "'high'"),
        ("min_rates", "user,floor\nUE1,#DIV/0!\nUE2,6\nUE3,3\n", "not a number"),
        ("min_rates", "user,floor\n,4\n,6\n,3\n", "empty"),
        ("min_rates", "user,floor\nAnn,4\nUE1,6\nUE2,3\n", "cannot tell"),
        ("min_rates", "4\nsix\n", "not a number"),
        ("min_rates", "user,floor\n1,4,34\n2,6,0\n3,3,02\n", "3 cells"),
        ("min_rates", "1,4\n2,6\n3,3\n", "decimals"),
        ("min_rates", "2,5.9\n", "2 numbers"),
        ("user_max", "cap (hp)\n1\n2\n3\n", "'hp'"),
        ("user_max", "1 hp\n2 hp\n3 hp\n", "'hp'"),
        ("user_max", "cap (MW)\n1\n2\n3\n", "'MW'"),
        ("user_max", "1 mW\n2 hp\n3 mW\n", "'hp'"),
        ("user_max", "151 mW\n215\n311\n", "215 has no unit"),
        ("user_max", 'user,cap_mW\n1,"1,200"\n2,300\n3,400\n', "thousands"),
        ("user_max", "beam,cap\n1,1\n2,2\n3,3\n", "each beam"),
        ("user_max", (".mat", {"Pmax": 1, "w": [1, 2, 3]}), "no values"),
        ("noise", "noise (dBm/Hz)\n-174\n", "'dBm/Hz'"),
        ("noise", "noise\n-105\n", "dBm"),
        ("noise", "user,noise\n3,1e-13\n", "missing for users 1, 2"),
        ("weights", (".npy", [1, np.nan, 3]), "NaN"),
        ("weights", (".npy", [1, 2j, 3]), "complex"),
        ("weights", "just words\n", "no rows of numbers"),
    ],
    ids=repr,
)
def test_what_is_unclear_is_refused_with_its_cause(read, name, content, cause):
    with pytest.raises(InputError) as refusal:
        read(content, name)
    assert cause in str(refusal.value).partition("file.")[2]


def test_a_name_can_be_asked_for(read):
    assert_read(read("user,a,w\n3,1,3.02\n1,1,4.34\n2,1,6\n", var="W"), FLOORS)
    assert_read(read((".mat", {"T": [[1, 2, 3], FLOORS]}), var="T(2,:)"), FLOORS)
