"""analysis.yaml as people type it, and the mistakes that they make."""

import json
import re

import pytest

from pders_hep import PDERS, Analysis, InputError, run
from pders_hep.units import inverse_picobarns, picobarns

CLEAN = """\
# Higgs → ττ
luminosity: 139000
features: [x, y]
classifier: {half_width: 0.1}
samples:
  sig: {role: signal, files: [s.root], cross_section: 0.25, sum_of_weights: 1000}
  "2018":
    role: background
    files: [b.root]
  "no": {role: data, files: [d.root]}
"""


@pytest.fixture
def read(tmp_path):
    def meaning(text, encoding="utf-8"):
        (tmp_path / "a.yaml").write_bytes(text.encode(encoding) if isinstance(text, str) else text)
        config = Analysis.from_file(tmp_path / "a.yaml")._config
        return config.samples, config.luminosity, config.recipe, config.observables

    return meaning


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(read, encoding):
    assert read(CLEAN.replace("\n", "\r\n"), encoding) == read(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("139000", "139 fb-1"),
        ("139000", "1.39e5"),
        ("1000", "1e3"),
        ("1000", "'1000'"),
        ("1000", "1_000"),
        ("0.25", "250 fb"),
        ("0.1}", "1e-1}"),
        ("0.1}", "'0.1'}"),
        ('"2018"', "2018"),
        ('"no"', "no"),
        ("role: signal", "role: Signal"),
        ("[b.root]", "b.root"),
        ("    role", "\xa0\xa0\xa0\xa0role"),
        ("# Higgs", "---\n# Higgs"),
        ("samples:", "systematics:\nblind: false\nsamples:"),
        ("    role: background", "    <<: {role: background, files: [overridden.root]}"),
    ],
)
def test_spellings_give_the_clean_result(read, clean, typed):
    assert clean in CLEAN
    assert read(CLEAN.replace(clean, typed)) == read(CLEAN)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("139000", "139,5/fb", "line 2: luminosity: .*comma"),
        ("0.25", "0,25", "line 6: .*comma"),
        ("0.1}", "0,1}", "line 4: .*comma"),
        ("samples:", "bins: [0, 0,5, 1]\nsamples:", "line 5: .*comma"),
        ("samples:", "blind: 0,8\nsamples:", "line 5: .*comma"),
        ("samples:", "weight: 0,5\nsamples:", "line 5: weight: .*comma"),
        ("samples:", "luminosity: 1\nsamples:", "line 5: 'luminosity' is given twice, first on line 2"),
        ('"no"', "2018", "line 10: '2018' is given twice"),
        ("luminosity", "luminosty", "line 2: luminosty: .*Did you mean 'luminosity'"),
        ("cross_section", "crosssection", "line 6: sample 'sig', crosssection: .*Did you mean 'cross_section'"),
        ("half_width", "halfwidth", "line 4: .*Did you mean 'half_width'"),
        ("0.1}", "-1}", "line 4: classifier: .*positive"),
        ("role: background", "role: backgrund", "line 8: sample '2018', role: .*Did you mean 'background'"),
        ("role: background", "role: signal", "No sample has the role background"),
        ("    role: background\n", "", "line 7: sample '2018': The key 'role' is required"),
        ("[b.root]", "[b*.root]", "line 9: sample '2018', files: 'b\\*.root' matches no file"),
        ("[b.root]", "[*.root]", "line 9: .*quotes"),
        ("[b.root]", "['${NO_SUCH_FOLDER}/b.root']", "environment variable NO_SUCH_FOLDER"),
        ("1000", "0", "sample 'sig', sum_of_weights: 0 is not a positive"),
        ("1000", "-5", "sample 'sig', sum_of_weights: .*total before any cut"),
        ("1000", "events", "sample 'sig': .*generator_weight"),
        (", sum_of_weights: 1000", "", "sample 'sig': .*needs sum_of_weights"),
        ("cross_section: 0.25, ", "", "sample 'sig', sum_of_weights: Without a cross_section"),
        ("luminosity: 139000", "", "sample 'sig': .*no luminosity"),
        ("139000", "139 fb", "unit of '139 fb'"),
        ("139000", "{2017: 1}", "needs an era"),
        ("role: data", "role: data, weight: w", "never weighted"),
        ("samples:", "selection: !flag && x > 1\nsamples:", "line 5: .*quotes"),
        ("samples:", "selection: ! flag\nsamples:", "line 5: .*quotes"),
        ("samples:", "selection: x > 1 &&\nsamples:", "line 5: selection: Cannot read"),
        ("samples:", "bins: [0.5, 1]\nsamples:", "from 0 to 1"),
        ("samples:", "folds: 1\nsamples:", "line 5: folds: It should be greater than or equal to 2"),
        ("samples:", "schema: nano\nsamples:", "Did you mean 'nanoaod'"),
        ("    role", "\trole", "line 8: .*tabs"),
        ("[x, y]", "[x, x]", "listed twice"),
        ("[x, y]", "[" * 100_000, "limit of 32 levels"),
        ("# Higgs → ττ\n", BOMB, "limit of 1,000,000 values"),
        ("# Higgs", "#" * (33 << 20), "limit of 32 MiB"),
        (CLEAN, "", "has no keys"),
        (CLEAN, CLEAN + "---\nbins: 3", "second document"),
    ],
    ids=lambda value: value[:25],
)
def test_mistakes_get_one_message_with_the_line(read, clean, typed, message):
    assert clean in CLEAN
    with pytest.raises(InputError, match=message) as raised:
        read(CLEAN.replace(clean, typed))
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "shift_jis"])
def test_a_legacy_code_page_is_read_where_only_comments_need_it(read, encoding):
    text = CLEAN.replace("→ ττ", "± 5° … §").replace("[x, y]", "[x, y]  # 3 ± 1")
    assert read(text, encoding) == read(CLEAN)
    with pytest.raises(InputError, match=r"line 9: .*Save the file as UTF-8"):
        read(text.replace("b.root", "b±.root"), encoding)


def test_units():
    spellings = [
        "139/fb",
        "139 fb^-1",
        "139 fb⁻¹",
        "139 ifb",
        "139 1/fb",
        "139fb^{-1}",
        "0.139/ab",
        "139000 pb^-1",
        139e3,
    ]
    assert set(map(inverse_picobarns, spellings)) == {139_000}
    assert inverse_picobarns("11.467/fb") == 11467
    assert [picobarns(text) for text in ("2 nb", "2e3 FB", "2 µb", "2")] == [2000, 2, 2e6, 2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"selection": "jet_ptt[0] > 1"}, "Sample 'sig'.*no branch 'jet_ptt'. Did you mean 'jet_pt'"),
        ({"samples": {"data": {"selection": "gen > 0"}}}, "Sample 'data'.*no branch 'gen'"),
        ({"features": ["jet_pt"]}, r"Sample 'sig'.*feature 'jet_pt' is jagged.*x\[0\]"),
        ({"selection": "jet_pt > 30"}, "Sample 'sig'.*selection 'jet_pt > 30' is jagged"),
        ({"selection": "sf * (x > 0)"}, "Move the factor to weight"),
        ({"samples": {"top": {"weight": "gen / n"}}}, "Sample 'top'.*weight 'gen / n' is not finite.*Mend it"),
        ({"samples": {"top": {"weight": "exp(1000 * (x > 2.5))"}}}, "Sample 'top'.*not finite"),
        ({"samples": {"top": {"generator_weight": "-gen"}}}, "Sample 'top'.*not positive. Check"),
        ({"samples": {"sig": {"selection": "x > 99"}}}, "No signal event passes the selection, in 'sig'"),
        ({"samples": {"sig": {"weight": "-gen"}}}, r"signal \('sig'\) sum to -"),
        ({"event_id": "x"}, "Sample 'sig'.*must be an integer"),
        ({"event_id": "0 * n"}, "one event_id"),
        ({"tree": "Evnts"}, "Sample 'sig'.*Did you mean 'Events'"),
        ({"schema": "nanoaod"}, "schema does not fit"),
        ({"features": [f"x + {i}" for i in range(33)]}, "pders-hep select"),
    ],
    ids=str,
)
def test_mistakes_in_the_files_exit_with_status_2_and_one_line(toy, command, tmp_path, change, message):
    status, printed, said = command("run", toy.yaml(tmp_path / "a.yaml", **change), "-o", tmp_path / "out")
    assert (status, printed, said.count("\n")) == (2, "", 1), said
    assert re.search(message, said), said
    assert not (tmp_path / "out" / "yields.json").exists()


def test_the_classifier_may_be_an_estimator_a_booking_or_a_request_to_tune(toy):
    def recipe(classifier):
        return toy.analysis(classifier=classifier)._config.recipe

    booked = recipe("VolumeRangeMode=RMS:DeltaFrac=0.5:KernelEstimator=Gauss")
    assert (
        booked.parameters
        == recipe(PDERS(0.25, scaling="rms", shape="box", kernel="gauss", kernel_width=0.1)).parameters
    )
    assert (recipe("Tune").merit, recipe({"tune": "separation", "signal_efficiency": 0.3}).signal_efficiency) == (
        "area",
        0.3,
    )


def test_pocketcoffeas_fileset(public_data):
    keys = {
        "fileset": public_data / "filesets" / "pocketcoffea_datasets_built.json",
        "features": "x",
        "sum_of_weights": "runs",
    }
    keys["samples"] = {"TTTo2L2Nu": {"role": "signal"}}
    samples = Analysis(luminosity={2018: "59.8/fb", "2016_PostVFP": "16.8/fb"}, **keys)._config.samples
    found = [(s.role, s.cross_section, s.luminosity) for s in samples.values()]
    assert found[:3] == [("signal", 88.29, 59800), ("background", 366.2852, 16800), ("data", None, None)]
    with pytest.raises(InputError, match="each would be scaled to all of it"):
        Analysis(luminosity="138/fb", **keys)


def test_topefts_files(public_data):
    signal = {"role": "signal", "files": "/store/s.root", "tree": "Events"}
    filesets = sorted((public_data / "filesets").glob("topeft*.json"))
    analysis = Analysis(
        fileset=filesets, samples={"s": signal}, features="x", luminosity={2017: 41500}, folder="root://127.0.0.1/"
    )
    data, wz, _ = analysis._config.samples.values()
    assert (data.role, data.cross_section, wz.role, wz.sum_of_weights) == (
        "data",
        None,
        "background",
        9298956.964159999,
    )
    assert analysis.fileset()["s"]["files"] == {"root://127.0.0.1//store/s.root": "Events"}


def test_a_fileset_gives_the_same_yields_as_samples(toy, toy_result, tmp_path):
    def files(name):
        return [str(path) for path in sorted(toy.folder.glob(f"{name}_?.root"))]

    fileset = {
        "sig": {"files": dict.fromkeys(files("sig"), "Events"), "metadata": {"xsec": "5e-2", "isMC": "True"}},
        "bkg": {"files": files("bkg"), "treename": "Events", "metadata": {"xsec": 0.4, "isData": "false"}},
        "top": {"files": files("top"), "metadata": {"xsec": "0.1", "dataset": "reserved by coffea"}},
        "data": {"files": files("data"), "metadata": {"xsec": "1", "isMC": "False"}},
    }
    (tmp_path / "f.json").write_text(json.dumps(fileset), "utf-8-sig")
    for source in (fileset, tmp_path / "f.json"):
        result = run(Analysis(**toy.keys() | {"fileset": source, "samples": {"s*": {"role": "signal"}}}))
        assert result.to_dict()["samples"] == toy_result.to_dict()["samples"]


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"isMC": "True"}, "no xsec"),
        ({"isMC": "maybe"}, "neither true nor false"),
        ({"isMC": True, "isData": True}, "contradict"),
        ({}, "'role' is required"),
        ({"xsec": "1,5"}, "comma"),
    ],
)
def test_doubtful_metadata_is_refused(toy, metadata, message):
    with pytest.raises(InputError, match=f"sample 'new'.*{message}"):
        toy.analysis(fileset={"new": {"files": ["new.root"], "metadata": metadata}})
