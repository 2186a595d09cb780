"""Expressions against real TTree::Draw, on files that ROOT wrote."""

import numpy as np
import pytest
from coffea.nanoevents import BaseSchema

from pders_hep import InputError
from pders_hep.config.inputs import Input
from pders_hep.expressions.columns import ABSENT
from pders_hep.expressions.expression import Expression
from pders_hep.expressions.functions import CONSTANTS
from pders_hep.expressions.scope import Scope, Vocabulary
from pders_hep.reading.branches import FileBranches
from pders_hep.reading.formats import open_table


def disagreements(root, path, tree, texts, entries=60):
    """The texts on which ROOT has no answer, or another one than ours."""
    table, found = open_table(Input(str(path), tree)), {}
    scope = Scope(FileBranches(table, range(min(entries, table.entries)), BaseSchema, {}), Vocabulary())
    for text, drawn in zip(texts, root.draw(path, tree, texts, entries), strict=True):
        column = scope.column(Expression.of(text))
        kept = column.gaps & ABSENT == 0
        ours = [column.event_of_each()[kept], column.to_floats()[kept]]
        if drawn is None or len(drawn[0]) != kept.sum() or not np.allclose(ours, drawn[:2], 1e-9, 1e-12, True):
            found[text] = drawn and (drawn[1][:4], ours[1][:4].tolist(), len(drawn[0]), kept.sum())
    return found


WRITTEN = """
x; k; ok; arr; grid; v; m; arr[1]; grid[1][2]; grid[][1]; grid[1]; m[1]; Length$(m[1]) == 0 || m[1][0] > 0; m[][0]
m[][1] * v; m * v; v[w]; v[n - 1]; @v.size(); v@.size(); @m.size(); @Jet.size(); @Jet.GetEntries(); Length$(Jet)
Length$(m); Length$(m[][1]); Length$(m[1]); Length$(grid); Length$(v[2]); Sum$(m[][0]); Max$(m[][1]); Sum$(m)
0 * m + Iteration$; 0 * m[][1] + Iteration$; 0 * v + Length$; MaxIf$(Iteration$, v == Max$(v))
Sum$(v * (Iteration$ < 2)); 0 * v + w[Iteration$]; Entries$; d == 0 || x / d > 0.5; x / d > 0.5 || d == 0
!(d != 0 && x / d > 2); k < 0 || k >= n || v[k] > 1; n < 2 || v[1] > 0; px; ev.py; z[1]; ev.z; ht; b_ht; b_ht.ht
tau.fCoordinates.fPt; top.fCoordinates.fT; lep.fP.fX; lep.fE; Jet.fE; Jet.fP.fZ; channel == "ee"; word != "ee"
tags == "b"; Sum$(tags == "b"); tags[1] == "c"; strstr(channel, "mu"); channel.size(); twice; hard; (float)k / 2
(double)x; (int)k / 2; int(x); sign(x); sign(0 * x); round(k / 2); met.Mod(); met.Phi(); met.X(); Jet[1].Pt()
lep->Pt(); lep.Mag(); lep.P(); lep.Et(); lep.Rapidity(); lep.Theta(); lep.M2(); lep.CosTheta(); tau.pt()
TMath::Nint(k / 2); TMath::FloorNint(x); TMath::CeilNint(x); TMath::Sign(2.0, x); TMath::Sq(x); TMath::Hypot(x, k)
TMath::Erf(x); TMath::Erfc(x); TMath::Freq(x); TMath::ErfInverse(tanh(x)); TMath::NormQuantile(0.5 + 0.4 * tanh(x))
TMath::Gaus(x); TMath::Gaus(x, 1, 2); TMath::Gaus(x, 1, 2, 1); TMath::BreitWigner(x, 1, 2); TMath::Poisson(n, ht)
TMath::Prob(ht, n); TMath::Gamma(ht); TMath::LnGamma(ht); TMath::Factorial(n); TMath::Binomial(5, n); TMath::Log2(ht)
TMath::Range(0.0, 1.0, x); TMath::Even(n); TMath::Odd(n); TMath::Finite(x); TMath::ATan2(x, k); TMath::ASinH(x)
TVector2::Phi_mpi_pi(5 * x); TVector2::Phi_0_2pi(5 * x); ROOT::VecOps::DeltaPhi(3 * x, ht); fmod(ht, 2)
TMath::Power(ht, x); ROOT::VecOps::DeltaR(x, d, ht, k); TMath::Max(x, d); -x^2; !k * 2; 2 / -ht * 3; k * 3 % 4
(n << 2) + 1; n | 1 & 2; n >> 1
"""
NAMED_CONSTANTS = [
    "Pi",
    "TwoPi",
    "PiOver2",
    "PiOver4",
    "InvPi",
    "E",
    "Sqrt2",
    "Ln10",
    "LogE",
    "RadToDeg",
    "DegToRad",
    "C",
    "Infinity",
]


def test_what_people_write(root):
    assert {name.lower() for name in NAMED_CONSTANTS} == set(CONSTANTS)
    texts = [text.strip() for line in WRITTEN.strip().splitlines() for text in line.split(";")]
    texts += [f"x < TMath::{name}() ? TMath::{name}() : 0" for name in NAMED_CONSTANTS]
    methods = ("Pt", "Eta", "Phi", "M", "E", "Px", "Pz")
    texts += [f"{owner}.{method}()" for owner in ("lep", "tau", "top", "Jet") for method in methods]
    assert disagreements(root, root.folder / "objects.root", "t", texts) == {}


SCALARS = (
    "x",
    "d",
    "k",
    "n",
    "ok",
    "px",
    "z[1]",
    "grid[1][0]",
    "lep.Pt()",
    "tau.E()",
    "@m.size()",
    "@Jet.size()",
    "2",
    "0.5",
)
ELEMENTS = ("v[0]", "w[1]", "arr[2]", "Jet[0].Eta()", "Jet.fE[1]")
LISTS = ("v", "w", "arr", "m[][0]", "Jet.M()", "Jet.fP.fX", '(tags == "b")')


def random_text(rng, depth, leaves):
    """Only what the manual does not list as a difference."""

    def inner(among=leaves):
        return random_text(rng, rng.integers(depth), among)

    if not depth:
        return rng.choice(leaves)
    kind = rng.choice(["binary", "unary", "guard", "choice", "reduce", "alt"], p=[0.45, 0.15, 0.08, 0.07, 0.2, 0.05])
    if kind == "binary":
        return f"({inner()} {rng.choice(['+', '-', '*', '<', '>=', '==', '!=', '&&', '||'])} {inner()})"
    if kind == "unary":
        return rng.choice(["(-({}))", "(!({}))", "abs({})", "sqrt(abs({}))", "sin({})", "int({})", "sign({})"]).format(
            inner()
        )
    if kind == "guard":
        return f"(d == 0 || {inner(SCALARS)} / d > 0.5)"
    if kind == "choice":
        return f"({inner(SCALARS)} > 0 ? {inner(SCALARS)} : {inner(SCALARS)})"
    if kind == "alt":  # within a loop, ROOT takes the fallback from the second turn on
        return f"Sum$(Alt$({rng.choice(ELEMENTS)}, {rng.choice(SCALARS)}))"
    deep = rng.random() < 0.25
    factors = (*SCALARS, *LISTS[:3], "Iteration$") if deep else (*SCALARS, *LISTS)
    terms = f"{'m' if deep else rng.choice(LISTS)} * {inner(factors)}"
    return f"{rng.choice(['Sum$', 'Max$', 'Min$', 'Length$'])}({terms})"


@pytest.mark.parametrize("leaves", [SCALARS + ELEMENTS, SCALARS + LISTS], ids=["per event", "per element"])
def test_random_expressions(root, rng, leaves):
    texts = [random_text(rng, 4, leaves) for _ in range(400)]
    differing = disagreements(root, root.folder / "objects.root", "t", texts)
    assert {text: found for text, found in differing.items() if found} == {}
    assert len(differing) < 40  # those that ROOT cannot parse, or dies of


def test_without_parentheses_the_value_is_roots_or_a_doubt_is_raised(root, rng):
    """Small positive operands keep ROOT from dividing by zero, which kills it."""
    texts = []
    while len(texts) < 400:
        signs = rng.choice(["+", "-", "*", "/", "%", "<<", ">>", "&", "|", "<", "==", "&&", "||"], 2)
        text = f"{rng.choice(['', '-', '!'])}(n + 9) {signs[0]} 7 {signs[1]} 2"
        try:
            Expression.of(text)
        except InputError:
            continue
        if "%" not in signs or "/" not in signs:
            texts += [] if text[0] == "-" and {*signs} & {"<<", ">>", "|"} else [text]
    differing = disagreements(root, root.folder / "objects.root", "t", texts)
    assert len(differing) > 10
    assert {text: found for text, found in differing.items() if found and not Expression.of(text).warnings} == {}


PUBLIC = {
    "HZZ-objects": (
        "events",
        "jetp4.Pt(); muonp4[0].Eta(); Sum$(jetp4.M()); @jetp4.size(); MET.Mod(); MC_lepton.Pt(); jetp4.fE",
    ),
    "leaflist": ("tree", "x; leaflist.y; y * x"),
    "small-evnt-tree-fullsplit": (
        "tree",
        "I32; evt.I32; P3.Px; evt.P3.Py; ArrayF32[3]; evt.ArrayI16; SliceF64; "
        'Sum$(StlVecI32); @StlVecF32.size(); StdStr == "std-001"',
    ),
    "issue513": ("Delphes", "Jet.PT; Jet[0].Eta; @Jet.size(); Jet_size; Length$(Particle.PID); Event.Weight"),
    "from-geant4": ("Details", "numgood; totaltime"),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_other_peoples_files(root, public_data, name):
    tree, texts = PUBLIC[name]
    assert disagreements(root, public_data / "root-objects" / f"uproot-{name}.root", tree, texts.split("; ")) == {}


def test_stored_friends(root):
    texts = ["factor", "sf.factor", "z", "plain.z", "x", "plain.x", "half"]
    assert disagreements(root, root.folder / "befriended.root", "t", texts, 200) == {}
