"""Three wires, known from the names of a file's columns."""

import numpy as np
import pytest

import harmonicd

T = np.arange(2000) / 4000
U = [230 * 2**0.5 * np.sin(2 * np.pi * (50 * T - n / 3)) for n in range(3)]
I = [10 * 2**0.5 * np.sin(2 * np.pi * (50 * T - n / 3) - 0.5) for n in range(3)]  # noqa: E741
SIGNALS = {f"{a + 1}{b + 1}": U[a] - U[b] for a in range(3) for b in range(3)}
SIGNALS |= {str(n + 1): I[n] for n in range(3)} | {"dc": 560 + 0 * T}


def measured(tmp_path, columns, **options):
    """`columns` are as "Uab=12", with the lines between which the column truly is."""
    names, places = zip(*(each.split("=") for each in columns.split(";")), strict=True)
    table = np.column_stack([T, *map(SIGNALS.get, places)])
    np.savetxt(
        path := tmp_path / "a.csv",
        table,
        delimiter="\t",
        comments="",
        header="\t".join(["t", *names]),
    )
    return harmonicd.measure(path, **options)


@pytest.mark.parametrize(
    ("columns", "wiring"),
    [
        ("Uab=12;Ubc=23;Uca=31;Ia=1;Ib=2;Ic=3", "3v3a"),
        ("Ic=3;Ia=1;Ib=2;Vca=31;Vab=12;Vbc=23;Udc=dc", "3v3a"),
        ("U12 (V)=12;U23 (V)=23;U31 (V)=31;I1 (A)=1;I2 (A)=2;I3 (A)=3", "3v3a"),
        ("U_L1_L2=12;U_L2_L3=23;U_L3_L1=31;I_L1=1;I_L2=2;I_L3=3", "3v3a"),
        ("UL1L2=12;UL2L3=23;UL3L1=31;IL1=1;IL2=2;IL3=3", "3v3a"),
        ("Voltage L1-L2=12;Voltage L2-L3=23;Voltage L3-L1=31;Current L1=1;Current L3=3", "3v3a"),
        ("Vuv=12;Vvw=23;Vwu=31;Iu=1;Iv=2;Iw=3", "3v3a"),
        ("Urt=13;Ust=23;Urs=12;Ir=1;Is=2;It=3", "3v3a"),
        ("V(a,b)=12;V(b,c)=23;V(c,a)=31;I(La)=1;I(Lb)=2;I(Lc)=3", "3v3a"),
        ("Uac=13;Ubc=23;Ia=1;Ib=2", "3p3w"),
        ("Uab=12;Ucb=32;Ia=1;Ib=2;Ic=3", "3p3w"),
        ("Vab=12;Vbc=23;Ia=1;Ic=3", "3p3w"),
        ("Vab=12;Vbc=23;Ia=1;Ib=2", "3p3w"),
        ("U12=12;U32=32;I1=1;I3=3", "3p3w"),
        ("U12=12;U32=32;I1=1;I2=3", "3p3w"),
        ("Vry=12;Vby=32;Ir=1;Ib=3", "3p3w"),
        ("U23=23;U13=13;I1=1;I2=2", "3p3w"),
        ("U31=31;U21=21;I3=3;I2=2", "3p3w"),
    ],
)
def test_the_names_give_the_wiring(tmp_path, columns, wiring):
    results = measured(tmp_path, columns)
    window = results.windows[0]
    total = window.power["total"]
    assert window.wiring == wiring
    assert (total.active_w, total.reactive_var) == pytest.approx((6055.3, 3308.0), abs=0.1)
    assert total.power_factor == pytest.approx(np.cos(0.5))
    for part in (window.unbalance.voltage, window.unbalance.current):
        assert part.negative_percent < 1e-4
    summary = results.summary()
    assert "?" not in summary and "assumed" not in summary


def test_they_hold_in_any_order_that_the_user_chooses(tmp_path):
    chosen = {"voltage": ["Ubc", "Uca", "Uab"], "current": ["Ic", "Ib", "Ia"]}
    window = measured(tmp_path, "Uab=12;Ubc=23;Uca=31;Ia=1;Ib=2;Ic=3", **chosen).windows[0]
    assert [each.active_w for each in window.power.values()] == pytest.approx(
        [2018.4] * 3 + [6055.3], abs=0.1
    )


@pytest.mark.parametrize(
    "columns",
    ["Uac=12;Iac=1", "U11=12;U12=23;U13=31", "Uab=12;Ubc=23;Iab=1;Ibc=2", "U_V=12;U_W=23"],
)
def test_other_names_do_not(tmp_path, columns):
    names = [each.partition("=")[0] for each in columns.split(";")]
    kinds = {
        key: [n for n in names if n[0] == first]
        for key, first in (("voltage", "U"), ("current", "I"))
    }
    assert measured(tmp_path, columns, **kinds).windows[0].connections == {}


def test_three_voltages_that_do_not_add_up_are_asked_about(tmp_path):
    results = measured(tmp_path, "Uab=12;Ubc=23;Uca=31;Ia=1;Ib=2;Ic=3", voltage_scale=[1, 1, 0.9])
    assert "leave 39.8 V" in results.summary()


def test_where_it_is_only_likely_the_summary_asks(tmp_path):
    columns = "U1=12;U2=23;U3=31;I1=1;I2=2;I3=3"
    assert 'give wiring="3v3a"' in measured(tmp_path, columns).summary()
    for known in ({"wiring": "3p4w"}, {"wiring": "3v3a"}, {"voltage_scale": 3**-0.5}):
        assert "?" not in measured(tmp_path, columns, **known).summary()


def test_the_summary_says_what_it_assumed_of_two_wattmeters(tmp_path):
    columns = "U1=12;U2=32;I1=1;I2=3"
    assert 'wiring="3p3w" if they are two wattmeters' in measured(tmp_path, columns).summary()
    summary = measured(tmp_path, columns, wiring="3p3w").summary()
    assert "common line L2 is assumed" in summary and "swap" not in summary
    assert "assumed" not in measured(tmp_path, columns, wiring="3p3w", common_line=2).summary()
    turned = measured(tmp_path, "U1=12;U2=23;I1=1;I2=3", wiring="3p3w").summary()
    assert "Are the voltages connected so?" in turned


@pytest.mark.parametrize(
    "columns",
    ["U12 (V)=12;U23 (V)=23;I1 (V)=1", "Uab (V)=12;Ucb (V)=32;Ia (V)=1;Ic (V)=3"],
)
def test_a_current_in_volts_is_asked_about_on_three_wires_too(tmp_path, columns):
    with pytest.raises(harmonicd.HarmonicdError, match="named as a current but is in volts"):
        measured(tmp_path, columns)
