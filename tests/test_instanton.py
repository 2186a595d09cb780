"""Event shapes on configurations with known answers, the toy generator's kinematics, and the quick search."""

import json

import awkward as ak
import numpy as np
import pytest

from examples.instanton import fireball
from processors import event_shapes, instanton

PENCIL = [[3, 4, 1], [-6, -8, -2], [3, 4, 1]]
MERCEDES = [[np.cos(a), np.sin(a), 0] for a in 0.3 + np.arange(3) * 2 * np.pi / 3]
OCTAHEDRON = np.vstack([np.eye(3), -np.eye(3)]).tolist()
CROSS = [[2, 0, 5], [-2, 0, 1], [0, 1, 0], [0, -1, 7]]


def massless(*events):
    p = ak.values_astype(ak.Array(events), np.float64)
    return instanton.momenta(p[..., 0], p[..., 1], p[..., 2], np.sqrt(ak.sum(p**2, axis=-1)))


def test_shapes_of_a_pencil_a_disc_a_ball_and_nothing():
    particles = massless(PENCIL, MERCEDES, OCTAHEDRON, [])
    expected = [[0, 0.75, 1, np.nan], [0, 0, 0.5, np.nan]]
    np.testing.assert_allclose(event_shapes.sphericity_and_aplanarity(particles), expected, atol=1e-12)
    np.testing.assert_allclose(event_shapes.second_fox_wolfram(particles), [1, 0.25, 0, np.nan], atol=1e-12)
    expected = [[20, 2, 20**0.5, np.nan], [0, 3**0.5, 2, np.nan]]
    np.testing.assert_allclose(
        event_shapes.transverse_projections(massless(PENCIL, MERCEDES, CROSS, [])), expected, atol=1e-12
    )


def test_shapes_against_their_definitions(rng):
    p = rng.normal(size=(9, 3))
    size, angles = np.linalg.norm(p, axis=1), np.linspace(0, np.pi, 200_001)
    pairs = np.outer(size, size) * (1.5 * (p @ p.T / np.outer(size, size)) ** 2 - 0.5)
    assert event_shapes.second_fox_wolfram(massless(p.tolist()))[0] == pytest.approx(pairs.sum() / size.sum() ** 2)
    projections = np.abs(p[:, :2] @ [np.cos(angles), np.sin(angles)]).sum(axis=0)
    found = np.ravel(event_shapes.transverse_projections(massless(p.tolist())))
    np.testing.assert_allclose(found, [projections.max(), projections.min()], rtol=1e-4)


POSITRON = np.array([12, 5, -np.sqrt(18**2 - 13**2), 18])
PHOTON = fireball.POSITRON - POSITRON


def test_observables_of_an_event_built_in_the_hadronic_frame():
    # Axes of that frame, found without the processor's rotations.
    system = PHOTON + fireball.PROTON
    photon = fireball.boosted(PHOTON, system * [-1, -1, -1, 1])
    z = photon[:3] / np.linalg.norm(photon[:3])
    x = np.cross(z, [0, 1, 0]) / np.linalg.norm(np.cross(z, [0, 1, 0]))

    def particle(pt, eta, phi):
        return pt * np.append(np.cos(phi) * x + np.sin(phi) * np.cross(z, x) + np.sinh(eta) * z, np.cosh(eta))

    jet, band = (
        [particle(4, 2.5, 1), particle(2, 2.6, 1.1)],
        [particle(1, 1.5, phi) for phi in np.arange(4) * np.pi / 2],
    )
    remnant = np.array([[0.1, 0, 500, 500]])
    in_lab = np.vstack([fireball.boosted(np.array([*jet, *band]), system), remnant])
    columns = {"particle_id": [[211, 321, 321, -321, 310, 22, 321]]}
    for at, part in enumerate(("px", "py", "pz", "e")):
        columns |= {f"lepton_{part}": [POSITRON[at]], f"particle_{part}": [in_lab[:, at].tolist()]}
    found = {name: values[0] for name, values in instanton.observables(ak.Array(columns)).items()}
    expected = {"q2": 2 * 27.5 * (18 + POSITRON[2]), "q2_prime": -fireball.dot(photon - sum(jet), photon - sum(jet))}
    expected |= {"particles": 6, "jet_et": 6, "band_eta": 1.5, "band_mass": 4, "charged_kaons": 2, "neutral_kaons": 1}
    expected |= {"sphericity": 0.75, "fox_wolfram_2": 0.25, "e_out": 8**0.5, "e_across": 2}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert len(set(instanton.CANDIDATES) & found.keys()) == 35


def test_the_fireball_conserves_momentum_flavour_and_colour(rng):
    accepted = [found for _ in range(8000) if (found := fireball.current_quark(rng, PHOTON))]
    events = [fireball.partons(rng, PHOTON, *found) for found in accepted]
    for partons in events:
        np.testing.assert_allclose(sum(p.momentum for p in partons), PHOTON + fireball.PROTON, atol=1e-6)
        assert sorted(p.id for p in partons if p.id != 21) == [-3, -2, -1, 1, 2, 2, 3, 2101]
        assert sorted(p.colour for p in partons) == sorted(p.anticolour for p in partons)
        assert -fireball.dot(PHOTON - partons[0].momentum, PHOTON - partons[0].momentum) > 113
    assert 2 < np.mean([len(partons) - 8 for partons in events]) < 3


def test_the_quick_search(tmp_path, capsys):
    pytest.importorskip("pythia8mc", reason="install the extra `instanton`")
    from examples.instanton.search import main

    main(["--quick", "--workers", "2", "-o", str(tmp_path)])
    selection, yields = (json.loads((tmp_path / name).read_text()) for name in ("select.json", "yields.json"))
    assert (
        len(selection["pairs"]),
        len(selection["winner"]["features"]),
        len(selection["winner"]["alternatives"]),
    ) == (595, 5, 3)
    assert yields["auc"] > 0.85
    assert yields["normalisation"]["DIS"]["cross_section"] == pytest.approx(
        1000 * yields["normalisation"]["instanton"]["cross_section"]
    )
    assert "approximation" in capsys.readouterr().out
