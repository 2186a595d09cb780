"""The evaluator against plain Python loops."""

import math
import operator
import re

import awkward as ak
import numpy as np
import pytest

from pders_hep import InputError
from pders_hep.expressions.expression import Expression
from pders_hep.expressions.scope import Scope, Vocabulary
from pders_hep.reading.branches import EventBranches

EVENTS = ak.Array(
    {
        "a": [1.5, -2.0, 0.0],
        "i": [7, -7, 2],
        "flag": [True, False, True],
        "v": [[3.0, 1.0], [], [-5.0]],
        "w": [[1, 0], [], [0]],
        "grid": [[[1, 2], [3]], [], [[], [4, 5]]],
        "maybe": [1.0, None, 3.0],
        "big": np.array([2**63 + 1, 2**53 + 1, 5], np.uint64),
        "pad": np.float32([-999.9, 4, 5]),
        "tag": ["ee", "mu", None],
        "p4": [{"px": 3.0, "py": 4.0, "pz": 0.0, "E": 13.0}] * 3,
        "odd name": [1, 2, 3],
        "mu": [[{"pt": 9.0}], [], [{"pt": 1.0}, {"pt": 2.0}]],
    }
)


def evaluate(text, events=EVENTS, define=(), missing=(), **options):
    vocabulary = Vocabulary({name: Expression.of(value) for name, value in dict(define).items()}, {}, missing)
    scope = Scope(EventBranches(events, lambda: None), vocabulary)
    return scope.column(Expression.of(text), **options).to_awkward().tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/2", [0.5] * 3),
        ("i/2", [3.5, -3.5, 1]),
        ("i % 4", [3, -3, 2]),
        ("fmod(a, 1) + (2 * a) % 2", [1.5, 0, 0]),
        ("-i^2", [-49, -49, -4]),
        ("2**-1 + 2^(3^2)", [512.5] * 3),
        ("1 + 2*3 - 4 - 1e1 + .5f + 0x10", [9.5] * 3),
        ("flag + flag - true", [1, -1, 1]),
        ("!flag || a > 1 && i == 2", [False, True, False]),
        ("not a > 1 and flag", [False, False, True]),
        ("(a > 0) | (i == 2)", [True, False, True]),
        ("~(a > 0)", [False, True, True]),
        ("(i >> 1) & 1", [1, 0, 1]),
        ("1/a", [1 / 1.5, -0.5, None]),
        ("sqrt(a)", [1.5**0.5, None, 0]),
        ("TMath::Abs(a) + std::max(i, 0) * TMath::Pi() / pi", [8.5, 2, 2]),
        ("TVector2::Phi_mpi_pi(7)", [pytest.approx(7 - math.tau)] * 3),
        ("v[0]", [3, None, -5]),
        ("v[1] > 0 || flag", [True, None, None]),
        ("Length$(v) > 1 ? v[1] : -1", [1, -1, -1]),
        ("Alt$(v[1], a)", [1, -2, 0]),
        ("v[w]", [[1, 3], [], [-5]]),
        ("v[w - 1]", [[3, None], [], [None]]),
        ("v[Length$(v) - 1]", [1, None, -5]),
        ("Sum$(v * a) + Sum$(v[] > 2)", [7, 0, 0]),
        ("Max$(v)", [3, 0, -5]),
        ("MinIf$(v, w == 1)", [3, 0, 0]),
        ("@v.size() + v.size()", [4, 0, 2]),
        ("grid[1][0]", [3, None, 4]),
        ("Sum$(grid) * 10 + Length$(grid[0])", [62, 0, 90]),
        ("grid[][0]", [[1, 3], [], [None, 4]]),
        ("grid[][i > 2]", [[2, None], [], [None, 4]]),
        ("@grid.size() * 100 + grid@.size() * 10 + grid.size()", [222, 0, 222]),
        ("grid[].size()", [[2, 1], [], [0, 2]]),
        ("grid[1].size()", [1, 0, 2]),
        ("Length$(grid) * 10 + Length$(grid[][1])", [31, 0, 21]),
        ("@mu.size() + Length$(mu)", [2, 0, 4]),
        ("v[v > 2]", [[3], [], []]),
        ("v[(v > 0) * (w == 0)][0]", [1, None, None]),
        ("grid[grid > 1]", [[[2], [3]], [], [[], [4, 5]]]),
        ("grid[grid[].size() > 1]", [[[1, 2]], [], [[4, 5]]]),
        ("a == 0 || i / a > 4", [True, False, True]),
        ("i / a > 4 || a == 0", [True, False, True]),
        ("!(a != 0 && i / a > 4)", [False, True, True]),
        ("i != 7 || v[i - 7] > 2", [True, True, True]),
        ("i / a > 4 || a == 1", [True, False, None]),
        ("Sum$(v * (Iteration$ < 1))", [3, 0, -5]),
        ("0 * grid + Iteration$ + 10 * Length$", [[[30, 31], [32]], [], [[], [20, 21]]]),
        ("(float)i / 2 + (int)(2 * a) + static_cast<int>(a)", [7.5, -9.5, 1]),
        ('tag == "ee"', [True, False, None]),
        ("tag != 'ee' && strstr(tag, \"u\")", [False, True, None]),
        ("p4.Pt() + p4->M() + p4.Eta()", [17] * 3),
        ("sign(a) + TMath::Nint(2.5) + round(2.5)", [6, 4, 6]),
        ("Alt$(gone, 2) + Alt$(Sum$(gone) + a, 1)", [3] * 3),
        ("maybe + 1", [2, None, 4]),
        ("TMath::IsNaN(maybe)", [False, True, False]),
        ("big % 2", [1, 1, 1]),
        ("big == 9007199254740992", [False] * 3),
        ("i * 4000000000000000000", [2.8e19, -2.8e19, 8e18]),
        ("`odd name` * 2", [2, 4, 6]),
        ("mu[0].pt + mu.pt[0] + mu_pt[0] + nmu", [28, None, 5]),
        ("a\n  + 1 ", [2.5, -1, 1]),
    ],
)
def test_meanings(text, expected):
    assert evaluate(text) == expected


def test_an_event_id_wraps_and_is_never_rounded():
    assert evaluate("big * 2 + 1", wrap=True) == [3, 2**54 + 3, 11]


def test_placeholders_are_missing_before_any_arithmetic():
    assert evaluate("abs(pad)", missing=(-999.9,), masked=True) == [None, 4, 5]
    assert evaluate("pad < 0", missing=(-999.9,)) == [True, False, False]


def test_definitions_build_on_branches_and_each_other():
    assert evaluate("b", define={"a": "a * 2", "b": "a + i"}) == [10, -11, 2]
    with pytest.raises(InputError, match="circular"):
        evaluate("b", define={"b": "c", "c": "b + 1"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a +", "it ends where a value"),
        ("(a", r"where '\)'"),
        ("a = 1", "Write =="),
        ("a > 0,5", "decimal point"),
        ("0 < a < 2", "chained"),
        ("i & 4 == 4", "beside a comparison"),
        ("a > 1 | i < 2", "beside a comparison"),
        ("2^-3**2", "powers are chained"),
        ("a % 2", "meets a fraction"),
        ("v[-1]", "negative index"),
        ("sqroot(a)", "Did you mean 'sqrt'"),
        ("atan2(a)", "takes 2"),
        ("__import__('os')", "no function"),
        ("tag + 1", "is text, such as 'ee'"),
        ("tag == 1", "is text"),
        ('tag == "ee', "Close the quotes"),
        ("(int)a", "ignores a cast"),
        ("(bool)i", "ignores a cast"),
        ("@grid[0].size()", "ROOT ignores the index"),
        ("a.size()", "no list"),
        ("v[mu.pt > 0]", "mask have different lengths"),
        ("Sum$(Iteration$)", "need a list"),
        ("p4.Boost()", "no method"),
        ("v.Pt()", "no components of a vector"),
        ("Alt$(a, gone)", "no branch 'gone'"),
        ("a.__class__", "no branch"),
        ("flagg", "Did you mean 'flag'"),
        ("a[0]", "one value per event"),
        ("v + mu.pt", "different lengths"),
        ("mu", "is a record"),
        ("1.2.3", "Cannot read"),
        ("(" * 200 + "1" + ")" * 200, "limit of 100 levels"),
        ("-" * 5000 + "1", "limit of 100 levels"),
        ("1+" * 60_000 + "1", "limit of 100,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        evaluate(text)


def test_a_long_flat_expression_needs_no_recursion():
    assert evaluate("+".join(["i"] * 3000)) == [21000, -21000, 6000]


BINARY = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": lambda a, b: a / b if b else None,
    "%": lambda a, b: math.fmod(int(a), int(b)) if int(b) else None,
    "<": operator.lt,
    ">=": operator.ge,
    "==": operator.eq,
    "&&": lambda a, b: bool(a and b),
    "||": lambda a, b: bool(a or b),
}
UNARY = {
    "-": operator.neg,
    "!": operator.not_,
    "abs": abs,
    "floor": math.floor,
    "sqrt": lambda a: None if a < 0 else math.sqrt(a),
}
REDUCTIONS = {
    "Sum$": lambda terms: sum(terms, 0.0),
    "Max$": lambda t: max(t, default=0),
    "Min$": lambda t: min(t, default=0),
}


ABSENT = "a fixed index past the end"


def applied(function, *values):
    """None is undefined."""
    return ABSENT if ABSENT in values else None if None in values else function(*values)


def logical(name, a, b):
    settles = [value for value in (a, b) if value is not None and bool(value) == (name == "||")]
    return name == "||" if settles and ABSENT not in (a, b) else applied(BINARY[name], a, b)


def random_expression(rng, depth, in_loop=False):
    """Its text, and a function of an event and the loop's position that gives its value, None or ABSENT."""
    kind = (
        rng.choice(["binary", "unary", "reduce", "alt", "choice"], p=[0.5, 0.15, 0.15, 0.1, 0.1]) if depth else "leaf"
    )
    if kind == "leaf":
        name, number = rng.choice(["a", "i", "v", "w", "1"]), int(rng.integers(3))
        if name in "ai":
            return name, lambda event, _: event[name]
        if name == "1":
            return str(number), lambda *_: number
        if in_loop:
            return name, lambda event, at: event[name][at]
        return f"{name}[{number}]", lambda event, _: event[name][number] if number < len(event[name]) else ABSENT
    (a, f), (b, g), (c, h) = (
        random_expression(rng, rng.integers(depth), in_loop or kind == "reduce") for _ in range(3)
    )
    if kind == "reduce":
        name = rng.choice(list(REDUCTIONS))
        return f"{name}(0*v + {a})", lambda e, _: REDUCTIONS[name](
            [t for at in range(len(e["v"])) if (t := f(e, at)) not in (None, ABSENT)]
        )
    if kind == "alt":
        return f"Alt$({a}, {b})", lambda *at: g(*at) if f(*at) in (None, ABSENT) else f(*at)
    if kind == "choice":
        return f"(Alt$({a}, 0) ? {b} : {c})", lambda *at: h(*at) if f(*at) in (None, ABSENT, 0) else g(*at)
    if kind == "unary":
        name = rng.choice(list(UNARY))
        return f"({name}({a}))", lambda *at: applied(UNARY[name], f(*at))
    name = rng.choice(list(BINARY))
    if name in ("&&", "||"):
        return f"({a} {name} {b})", lambda *at: logical(name, f(*at), g(*at))
    a, b = (f"int({a})", f"int({b})") if name == "%" else (a, b)
    return f"({a} {name} {b})", lambda *at: applied(BINARY[name], f(*at), g(*at))


def test_random_expressions_against_loops(rng):
    rows = [
        {
            "a": int(rng.integers(-8, 8)) / 4,
            "i": int(rng.integers(-3, 4)),
            "v": rng.normal(size=n).tolist(),
            "w": rng.integers(-2, 3, n).tolist(),
        }
        for n in rng.integers(4, size=25)
    ]
    events = ak.Array(rows)
    for _ in range(300):
        text, function = random_expression(rng, 5)
        by_loops = [None if (value := function(row, None)) == ABSENT else value for row in rows]
        found, expected = (np.array(values, float) for values in (evaluate(text, events), by_loops))
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12, err_msg=text)
        assert evaluate(text, events[:0]) == []


def test_precedence_against_pythons(rng):
    for _ in range(200):
        numbers, signs = rng.integers(1, 4, 6), rng.choice(["+", "-", "*", "/", "*-", "**"], 5, p=[0.2] * 4 + [0.1] * 2)
        text = "".join(f"{number}.{sign}" for number, sign in zip(numbers, [*signs, ""], strict=True))
        if not re.search(r"\*\*\d\.\*\*", text):
            assert evaluate(text)[0] == pytest.approx(eval(text)), text
