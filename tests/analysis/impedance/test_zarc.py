"""Circuits and their fit to spectra, in Python and on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares

import benchctl
from analysis.impedance.budgets import split_uncertainty
from analysis.impedance.circuits import parse_circuit, zarc_circuit
from analysis.impedance.elements import ELEMENTS
from known_spectra import CELL, HERTZ, PAPER, S, element, spectrum, two_arcs


def values(fit):
    return {name: each.value for name, each in fit.parameters.items()}


def write(name, ohm=CELL):
    rows = np.column_stack([HERTZ, ohm.real, ohm.imag])
    np.savetxt(name, rows, delimiter=",", header="freq,Re(Z),Im(Z)", encoding="utf-8")


def test_the_published_check_values():
    ohm = zarc_circuit().impedance_ohm(np.array([1e4, 1, 0.01]), np.array([*PAPER.values()]))
    assert 1e3 * ohm == approx([10.5473 + 0.7040j, 13.9506 - 0.4028j, 19.9818 - 6.4873j], abs=7e-5)


@pytest.mark.parametrize("kind", ELEMENTS)
def test_each_element_and_its_derivatives(kind):
    circuit = parse_circuit(f"p(R_9 - {kind}1, C9)")
    given = np.array([0.3, *[0.5, 0.7, 0.6, 0.2][: len(circuit.names) - 2], 1e-3])

    def expected(x):
        return 1 / (1 / (x[0] + element(kind, *x[1:-1])) + S * x[-1])

    ohm, slopes = circuit.series.response(S.imag, given)
    assert ohm == approx(expected(given), rel=1e-9)
    for slope, step in zip(slopes, 1e-6 * np.eye(len(given)), strict=True):
        change = expected(given * np.exp(step)) - expected(given * np.exp(-step))
        assert slope == approx(change / 2e-6, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e6])
def test_micro_ohms_and_kilohms_fit_alike(scale):
    (fit,) = benchctl.fit("zarc", spectrum(scale * CELL)).spectra
    expected = {k: x * scale ** {"Q": -1, "N": 0}.get(k[0], 1) for k, x in PAPER.items()}
    assert values(fit) == approx(expected, rel=1e-5)
    assert fit.residual_percent < 1e-4
    assert fit.notices == ()


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize("warburg", [False, True])
def test_arcs_come_out_fast_to_slow(count, warburg):
    arcs = [(0.01, 1e-4, 0.9), (0.02, 3e-3, 0.8), (0.015, 0.08, 0.85), (0.03, 2.0, 0.75)][:count]
    ohm = 1e-7 * S + 0.02 + sum(r / (1 + (S * tau) ** n) for r, tau, n in arcs)
    ohm += warburg * element("W", 0.002)
    (fit,) = benchctl.fit("zarc", spectrum(ohm), arcs=count, warburg=warburg).spectra
    expected = [1e-7, 0.02, *(x for r, tau, n in arcs for x in (r, tau**n / r, n))]
    assert [*values(fit).values()] == approx(expected + [0.002] * warburg, rel=1e-3)


def test_a_circuit_of_ones_own_needs_no_guess():
    ohm = 0.015 + element("K", 0.008, 1e-3) + 1 / (1 / (0.01 + element("Wo", 0.05, 20)) + 3 * S)
    (fit,) = benchctl.fit("zarc", spectrum(ohm), circuit="R0-p(R1,C1)-p(R2-Wo1,C2)").spectra
    expected = {"R0": 0.015, "R1": 0.008, "C1": 0.125, "R2": 0.01, "Wo1_0": 0.05, "Wo1_1": 20}
    assert values(fit) == approx(expected | {"C2": 3}, rel=1e-4)


def test_a_window_leaves_out_bad_points():
    spoilt = spectrum(CELL * np.where((HERTZ < 0.02) | (HERTZ > 5e3), 1.5, 1))
    (fit,) = benchctl.fit("zarc", spoilt, freq_min_Hz=0.02, freq_max_Hz=5e3).spectra
    assert values(fit) == approx(PAPER, rel=1e-4)


def test_an_arc_that_the_band_only_begins_is_flagged():
    (fit,) = benchctl.fit("zarc", spectrum(two_arcs((PAPER | {"R2": 50}).values()), 0.002)).spectra
    assert fit.undetermined == ("R2",)
    assert fit.parameters["Q2"].value == approx(800, rel=0.05)


def test_a_shared_fit_is_the_joint_minimum_and_narrows_what_it_shares():
    truths = [PAPER | {"R1": 0.004 * x, "R2": 0.02 / x} for x in (0.8, 1, 1.5, 2)]
    spectra = [spectrum(two_arcs(x.values()), 0.003, seed) for seed, x in enumerate(truths)]
    result, own = benchctl.fit("zarc", *spectra, shared=True), [1, 2, 3, 5, 6]
    assert result.shared == ("L", "N1", "N2")

    def table(logs):
        rows = np.empty((4, 8))
        rows[:, [0, 4, 7]], rows[:, own] = np.exp(logs[:3]), np.exp(logs[3:]).reshape(4, 5)
        return rows

    def residuals(logs):
        pairs = zip(table(logs), spectra, strict=True)
        return np.concatenate([two_arcs(x) / s.impedance_ohm - 1 for x, s in pairs]).view(float)

    start = np.log([[*x.values()] for x in truths])
    best = least_squares(residuals, np.append(start[0, [0, 4, 7]], start[:, own]))
    assert np.array([[*values(x).values()] for x in result.spectra]) == approx(table(best.x), 1e-3)
    plain = 0.003 * np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    ours = [
        result.spectra[0].parameters[k] for k in ("L", "N1", "N2", "Rs", "R1", "Q1", "R2", "Q2")
    ]
    assert [split_uncertainty(each)[1] / each.value for each in ours] == approx(plain[:8], rel=0.25)


def test_the_panasonic_spectra(shared_data):
    files = sorted(shared_data.glob("eis/panasonic-18650pf/*/*.csv"))
    fits = benchctl.fit("zarc", *files).spectra
    assert len(fits) == 48
    assert np.median([each.residual_percent for each in fits]) <= 2.8
    verdicts = {each.name: each.kramers_kronig.passed for each in fits}
    assert not verdicts["3623_EIS00001.csv"] and not verdicts["3740_EIS00001.csv"]  # they curl back
    assert verdicts["3541_EIS00007.csv"]
    # The largest residuals of impedance.py 1.7.1's linKK: complex, with a capacitor and 28 pairs.
    largest = {x.name: np.abs(x.kramers_kronig.residuals.view(float)).max() for x in fits}
    for number, percent in ((4, 0.22), (10, 0.16), (13, 1.16), (14, 1.76)):
        assert 100 * largest[f"3541_EIS{number:05}.csv"] == approx(percent, rel=0.1)
    random = np.random.default_rng(0)
    low, high = np.log([[1e-8, 5e-3, *[1e-3, 0.1, 0.2] * 2], [1e-6, 0.03, *[1, 3e3, 1] * 2]])
    bounds = (low - 12, np.where(np.isin(np.arange(8), (4, 7)), 0, 30))
    for fit in fits[9::12]:  # benchmarks/zarc.py does them all
        s, measured = 2j * np.pi * fit.spectrum.frequency_Hz, fit.spectrum.impedance_ohm

        def residuals(logs, s=s, measured=measured):
            return (two_arcs(np.exp(logs), s) / measured - 1).view(float)

        starts = random.uniform(low, high, (8, 8))
        cost = min(least_squares(residuals, x, bounds=bounds, max_nfev=60).cost for x in starts)
        assert fit.residual_percent <= 1.02 * 100 * np.sqrt(2 * cost / len(s))


def test_the_command_gives_the_keys_that_scripts_rely_on(cli):
    write("b.csv")
    write("a.csv", 2 * CELL)
    result = cli("fit", "zarc", "b.csv", "a.csv", "--json", "--drt", "-o", "fit.json").json
    assert result == json.loads(Path("fit.json").read_text("utf-8"))
    first, second = result["spectra"]
    assert (first["file"], second["file"]) == ("b.csv", "a.csv")
    assert {k: x["value"] for k, x in first["parameters"].items()} == approx(PAPER, rel=1e-4)
    assert second["parameters"]["Rs"].keys() >= {"value", "u", "U", "k", "unit"}
    assert first["residual_percent"] < 0.001 and first["relaxation_times"]["peaks"]
    shown = cli("fit", "zarc", "b.csv", "a.csv", "--shared", "--drt")
    assert shown.out.isascii() and "L, N1, N2" in shown.out and "not stated" in shown.err


def test_plots_come_from_fit_and_from_report(cli):
    write("a&b.csv")
    for command in (("fit", "zarc"), ("report",)):
        assert cli(*command, "a&b.csv", "-o", "page.html").code == 0
        page = Path("page.html").read_text("utf-8")
        assert page.count("<img") == 1 and "<h3>a&amp;b.csv</h3>" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("zarc z.csv --circuit R0-open('made','w')", "no element 'open'"),
        ("zarc z.csv --circuit R0-p(R1,C1", "needs ')' in place of its end"),
        ("zarc z.csv --circuit R0-p(R1)", "needs ','"),
        ("zarc z.csv --circuit R0+R1", "needs '-'"),
        ("zarc z.csv --circuit R0-R0", "occurs twice"),
        ("zarc z.csv --circuit " + "p(" * 2000, "too long"),
        ("zarc z.csv --circuit R0 --arcs 2", "Leave out --arcs"),
        ("zarc z.csv --circuit R0-C1 --shared", "to share"),
        ("zarc z.csv --arcs 5", "1 to 4"),
        ("zarc z.csv --freq-min 5000", "Widen the window"),
        ("zarc z.csv --freq-min 10 --freq-max 1", "below --freq-max"),
        ("zarc z.csv --freq-max nan", "below --freq-max"),
        ("zarc z.csv --accuracy voltage=1mV,current=1mA", "only offsets"),
        ("zarc z.csv --rc 2", "takes no --rc"),
        ("zarc z.csv -o z.csv", "in .json"),
        ("zarc z.csv -o kept.json", "would be lost"),
        ("zarc rows.csv", "use `fit hybrid`"),
        ("zarc", "at least one file"),
        ("zark z.csv", "Did you mean 'zarc'"),
        ("thevenin z.csv", "See `fit zarc`"),
        ("thevenin rows.csv --freq-min 1", "takes no --freq-min"),
        ("hybrid z.csv", "Spectra hold no OCV"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_is_refused(cli, arguments, message):
    write("z.csv")
    Path("kept.json").write_text("{}", "utf-8")
    Path("rows.csv").write_text("time_s,voltage_V,current_A\n0,4,0\n1,3.9,-1\n2,4,0\n", "utf-8")
    outcome = cli("fit", *arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err
    assert sorted(x.name for x in Path().iterdir()) == ["kept.json", "rows.csv", "z.csv"]
