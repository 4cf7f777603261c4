"""Exported models, compiled and stepped in C."""

import re

import numpy as np
from pytest import approx

import benchctl
from analysis.models.core.integrator import LoadRows
from export_cases import (
    CELLS,
    CURRENT_A,
    WHOLE,
    compiled,
    ours_V,
)


def stepped_in_c(cases, folder, call="step(&cell, current_A[n], DEGC, 1.0f)"):
    """Each case's voltages under CURRENT_A, from one program that includes all the headers."""
    lines = ["#include <stdio.h>"]
    lines += [
        f'#include "{benchctl.export(x[0], folder / f"m{k}.h").name}"' for k, x in enumerate(cases)
    ]
    lines += [f"static const float current_A[] = {{{', '.join(map('{}f'.format, CURRENT_A))}}};"]
    lines += ["int main(void) {"]
    for k, (model, soc, degC) in enumerate(cases):
        degC = (getattr(model, "temperature_degC", None) or 25.0) if degC is None else degC
        step = f"m{k}_{call.replace('DEGC', f'{degC}f')}"
        lines += [
            f"{{ m{k}_state cell; m{k}_init(&cell, {soc}f);",
            f"if (!isnan(m{k}_step(&cell, NAN, 25.0f, 1.0f))) return 1;",
            f'for (int n = 0; n < {len(CURRENT_A)}; n++) printf("%.9g ", (double){step}); }}',
        ]
    printed = compiled(folder, "\n".join([*lines, "}\n"]))
    return np.array(printed.split(), float).reshape(len(cases), -1)


def test_c_steps_give_our_voltage_for_every_kind_of_model(tmp_path):
    cases = [(CELLS[name], soc, degC) for name, soc, degC in WHOLE]
    for name, case, theirs_V in zip(WHOLE, cases, stepped_in_c(cases, tmp_path), strict=True):
        assert np.abs(theirs_V - ours_V(*case)).max() < 1e-3, name
    assert not re.search("alloc\\(|double|static [^ci]", (tmp_path / "m0.h").read_text("utf-8"))


def test_c_steps_take_the_temperature_from_a_sensor(tmp_path):
    model, ones = CELLS["electrothermal"], np.ones(len(CURRENT_A))
    call = "step_with_sensor(&cell, current_A[n], 0.01f * (float)n, 1.0f)"
    (theirs_V,) = stepped_in_c([(model, 0.9, None)], tmp_path, call)
    rows = LoadRows(ones, CURRENT_A, 0.01 * np.arange(len(ones)), is_surface=True)
    assert theirs_V == approx(model.advance(model.rested(0.9), rows)[0], abs=1e-3)


def test_c_counts_charge_in_steps_that_are_below_the_precision_of_a_float(tmp_path):
    benchctl.export(CELLS["plain"], tmp_path / "cell.h")
    main = """int main(void) { cell_state cell; cell_init(&cell, 0.9f);
        for (int n = 0; n < 360000; n++) cell_step(&cell, -0.03f, 25.0f, 0.01f);
        return printf("%.9g", (double)cell.soc) < 0; }\n"""
    printed = compiled(tmp_path, f'#include <stdio.h>\n#include "cell.h"\n{main}')
    assert float(printed) == approx(0.89, abs=1e-6)


def test_c_headers_compile_together_and_give_our_ocv(tmp_path):
    soc = np.linspace(0.05, 0.95, 37)
    includes, calls = [], []
    for name, model in CELLS.items():
        includes += [f'#include "{benchctl.export(model, tmp_path / f"{name}.h").name}"'] * 2
        prefix, row = name.replace("-", "_"), int(bool(model.temperatures_degC))
        for key in ("ocv_V", "R0_ohm"):
            call = f"{prefix}_lookup({prefix}_{key}[{row}], 0.05f + 0.025f * (float)i)"
            calls.append(f'for (int i = 0; i < 37; i++) printf("%.9g ", (double){call});')
    source = "\n".join(["#include <stdio.h>", *includes, "int main(void) {", *calls, "}\n"])
    printed = np.array(compiled(tmp_path, source).split(), float).reshape(len(CELLS), 2, -1)
    for model, (ocv_V, ohm) in zip(CELLS.values(), printed, strict=True):
        assert ocv_V == approx(model.circuit(soc).ocv_V, abs=1e-4)
        assert ohm == approx(model.circuit(soc).r0_ohm, rel=1e-3)
