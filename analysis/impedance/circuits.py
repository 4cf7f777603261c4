"""Equivalent circuits in impedance.py's notation, such as `L0-R0-p(R1,CPE1)-Wo1`.

The text is parsed into a tree, and never evaluated as Python code.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.data.arrays import Floats
from analysis.impedance.elements import ELEMENTS, Complexes, Element, Response
from drivers.errors import InputError, suggest

_MAX_ARCS = 4
_MAX_TOKENS = 120
_TOKEN = re.compile(r"p\s*\(|[A-Za-z]+_?[0-9]*|\S")
_ELEMENT = re.compile(r"([A-Za-z]+)(_?[0-9]*)")
_WIDE_OMEGA = np.logspace(-15, 15, 601)


@dataclass(frozen=True)
class Leaf:
    """One element in a circuit's tree."""

    kind: str
    first: int
    """The index of its first parameter among the circuit's."""

    @property
    def element(self) -> Element:
        return ELEMENTS[self.kind]

    @property
    def topology(self) -> str:
        return self.kind

    def leaves(self) -> "Iterator[Leaf]":
        yield self

    def response(self, omega: Floats, values: Floats) -> Response:
        """The impedance at `omega` and its derivatives, given all the circuit's parameters."""
        indices = range(self.first, self.first + len(self.element.units))
        return self.element.response(omega, *(values[..., n, None] for n in indices))


@dataclass(frozen=True)
class Group:
    """Elements or other groups, connected in series or in parallel."""

    parts: "tuple[Leaf | Group, ...]"
    is_parallel: bool = False

    @property
    def topology(self) -> str:
        """A text that is equal for groups with the same elements in the same arrangement."""
        return f"{'p' if self.is_parallel else 's'}({','.join(x.topology for x in self.parts)})"

    def leaves(self) -> Iterator[Leaf]:
        for part in self.parts:
            yield from part.leaves()

    def response(self, omega: Floats, values: Floats) -> Response:
        """The impedance at `omega` and its derivatives, given all the circuit's parameters."""
        impedances, derivatives = zip(*(x.response(omega, values) for x in self.parts), strict=True)
        if not self.is_parallel:
            return np.asarray(sum(impedances)), [x for own in derivatives for x in own]
        admittances = [1 / z for z in impedances]
        total = np.asarray(1 / sum(admittances))
        factors = [np.square(total * admittance) for admittance in admittances]  # the chain rule
        return total, [f * x for f, own in zip(factors, derivatives, strict=True) for x in own]


@dataclass(frozen=True)
class ImpedanceCircuit:
    """An equivalent circuit: its text, its tree of elements and the names of its parameters.

    Its methods take many sets of parameters at once, each set along the last axis.
    """

    text: str
    series: Group
    names: tuple[str, ...]

    @cached_property
    def units(self) -> tuple[str, ...]:
        return tuple(unit for leaf in self.series.leaves() for unit in leaf.element.units)

    def impedance_ohm(self, frequency_Hz: Floats, values: Floats) -> Complexes:
        """The complex impedance at each frequency, for the parameters `values`."""
        return self.series.response(2 * np.pi * frequency_Hz, values)[0]

    def parameters_from(self, ohm: Floats, tau_s: Floats, exponent: Floats) -> Floats:
        """The parameters that give each element an impedance of about `ohm` at `1 / tau_s`."""
        columns = [
            column
            for n, leaf in enumerate(self.series.leaves())
            for column in leaf.element.parameters_from(ohm[..., n], tau_s[..., n], exponent[..., n])
        ]
        return np.stack(columns, axis=-1)

    def fast_to_slow_order(self, values: Floats) -> list[int]:
        """The permutation of the parameters that sorts branches of one topology from fast to slow.

        With several sets of parameters, each branch is ranked by its median peak frequency.
        """
        order = list(range(len(self.names)))
        for topology in {part.topology for part in self.series.parts}:
            alike = [part for part in self.series.parts if part.topology == topology]
            if len(alike) == 1:
                continue
            peaks = [
                np.median(np.abs(part.response(_WIDE_OMEGA, values)[0].imag).argmax(axis=-1))
                for part in alike
            ]
            for place, source in zip(alike, np.argsort(np.negative(peaks)), strict=True):
                for new, old in zip(
                    _parameter_indices(place), _parameter_indices(alike[source]), strict=True
                ):
                    order[new] = old
        return order


def _parameter_indices(part: Leaf | Group) -> list[int]:
    return [leaf.first + n for leaf in part.leaves() for n in range(len(leaf.element.units))]


def zarc_circuit(arcs: int = 2, *, warburg: bool = False) -> ImpedanceCircuit:
    """An inductance, a resistance, `arcs` ZARCs and an optional Warburg element, in series."""
    if isinstance(arcs, float) or arcs not in range(1, _MAX_ARCS + 1):
        raise InputError(f"--arcs takes 1 to {_MAX_ARCS}, not {arcs}. For more, use --circuit.")
    numbers = range(1, arcs + 1)
    text = "-".join(["L0-R0", *(f"p(R{n},CPE{n})" for n in numbers), *["W0"] * warburg])
    names = ("L", "Rs", *(f"{x}{n}" for n in numbers for x in "RQN"), *["W"] * warburg)
    return replace(parse_circuit(text), names=names)


def parse_circuit(text: str) -> ImpedanceCircuit:
    """Parses a circuit's text. Raises InputError if it is not valid."""
    parser = _CircuitParser(text)
    series = parser.series()
    parser.expect("")
    return ImpedanceCircuit("".join(text.split()), series, tuple(parser.names))


class _CircuitParser:
    """A recursive descent parser of a circuit's text, which also collects the parameters' names."""

    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, ["", *reversed(_TOKEN.findall(text))]
        self.names: list[str] = []
        if len(self._tokens) > _MAX_TOKENS:
            raise InputError("The circuit is too long for a spectrum to determine. Simplify it.")

    def series(self) -> Group:
        """Parses parts that are joined by `-`."""
        parts = [self._part()]
        while self._accept("-"):
            parts.append(self._part())
        return Group(tuple(parts))

    def expect(self, token: str) -> None:
        """Consumes `token`, or raises InputError. The empty token is the end of the text."""
        if not self._accept(token):
            raise self._syntax_error(f"'{token}'" if token else "'-'")

    def _accept(self, token: str) -> bool:
        if found := self._tokens[-1] == token:
            self._tokens.pop()
        return found

    def _part(self) -> Leaf | Group:
        if self._tokens[-1].endswith("(") and self._tokens[-1].startswith("p"):
            self._tokens.pop()
            parts = [self.series()]
            self.expect(",")
            parts.append(self.series())
            while self._accept(","):
                parts.append(self.series())
            self.expect(")")
            return Group(tuple(x.parts[0] if len(x.parts) == 1 else x for x in parts), True)
        if not (match := _ELEMENT.fullmatch(self._tokens[-1])):
            raise self._syntax_error("an element")
        label, kind = self._tokens.pop(), match[1]
        if kind not in ELEMENTS:
            raise InputError(f"A circuit has no element '{kind}'. {suggest(kind, ELEMENTS)}")
        leaf, count = Leaf(kind, len(self.names)), len(ELEMENTS[kind].units)
        names = [label] if count == 1 else [f"{label}_{n}" for n in range(count)]
        if set(names) & set(self.names):
            raise InputError(f"{label} occurs twice in the circuit. Give each its own number.")
        self.names += names
        return leaf

    def _syntax_error(self, wanted: str) -> InputError:
        found = f"'{self._tokens[-1]}'" if self._tokens[-1] else "its end"
        return InputError(
            f"The circuit '{self._text}' needs {wanted} in place of {found}. Write - for series "
            "and p(a,b) for parallel, as in L0-R0-p(R1,CPE1)-Wo1."
        )
