"""A result's tables, for the page, the terminal and notebooks alike."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._table import TextTable, Title, as_csv
from .counts import Counts, Rule, add, all_selected, in_one_bin
from .cuts import Passing
from .region import RegionRecord
from .run import AfterCut, RunRecord

NOTHING = "–"
SEPARATION = "S, the separation power, is the signal efficiency over the background efficiency."


def number(value: float | None, digits: int = 4) -> str:
    """Format to significant digits, but large numbers below 10⁹ in full. None and what is not finite are a dash."""
    if value is None or not math.isfinite(value):
        return NOTHING
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def with_error(value: float, error: float) -> str:
    """Format "value ± error", rounded to two digits of the error. A negligible or undefined error is left out."""
    if not 1e-12 * abs(value) < error < math.inf:
        return number(value)
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}" if decimals < 8 else f"{value:.3g} ± {error:.2g}"


def percent(part: float, whole: float = 1) -> str:
    """Format a share to three digits, or as a dash if it is not defined."""
    return f"{100 * part / whole:.3g}%" if whole and math.isfinite(part) else NOTHING


def title_of(run: RunRecord, name: str) -> str:
    """Return the user's title for a name, which may hold TeX, or else the name."""
    return Title(run.titles[name]) if name in run.titles else name


def groups_of(run: RunRecord, region: RegionRecord, *roles: str) -> dict[tuple[str, str], dict[str, Counts]]:
    """Return the samples of these roles, keyed by (role, group)."""
    groups: dict[tuple[str, str], dict[str, Counts]] = {}
    for role in roles:
        for name, counts in region.with_role(role).items():
            groups.setdefault((role, run.normalisation[name].group), {})[name] = counts
    return groups


class _Row(NamedTuple):
    name: str
    kind: str  # a group, a member of the group above, or a total
    counts: Counts

    @property
    def uncertainties(self) -> tuple[float, float, float]:
        """The statistical error, and the total uncertainty up and down."""
        whole = all_selected(self.counts).total_band
        return math.sqrt(self.counts.variances.sum() + self.counts.unclassified_variance), whole.up[0], whole.down[0]


def _yield_rows(run: RunRecord, region: RegionRecord) -> list[_Row]:
    """List each group followed by its members, and then the totals of signal and background."""
    rows = []
    for (role, group), members in groups_of(run, region, "signal", "background", "alternative", "data").items():
        is_data_alone = role == "data" and len(members) == 1
        rows.append(_Row(next(iter(members)) if is_data_alone else group, "group", add(list(members.values()))))
        if list(members) != [group] and not is_data_alone:
            rows += [_Row(name, "member", counts) for name, counts in members.items()]
    return rows + [_Row(f"All {role}", "total", region.total(role)) for role in ("signal", "background")]


def yield_table(run: RunRecord, region: RegionRecord, with_titles: bool = True) -> TextTable:
    """Tabulate a region's selected yields. ``with_titles`` shows the user's titles in place of the names."""
    found = _yield_rows(run, region)
    rows = []
    for row in found:
        counts = row.counts
        error, up, down = row.uncertainties
        is_data = counts.role == "data"
        rows.append(
            [
                title_of(run, row.name) if with_titles else row.name,
                f"{counts.role} (blinded)" if is_data and region.blinded.any() else counts.role,
                f"{counts.entries:,}",
                f"{counts.selected:.0f}" if is_data else with_error(counts.selected, error),
                number(counts.unclassified),
                NOTHING if is_data else f"+{number(up, 2)} −{number(down, 2)}",
            ]
        )
    header = ["Sample", "Role", "Entries", "Selected ± stat.", "Unclassified", "Total unc."]
    title = f"Yields in '{region.name}'" if len(run.regions) > 1 else "Yields"
    return TextTable(
        title=f"{title} ({run.provenance.mark})" if run.provenance.mark else title,
        header=header,
        rows=rows,
        text_columns=2,
        marked=tuple(at for at, row in enumerate(found) if row.kind == "total"),
        lesser=tuple(at for at, row in enumerate(found) if row.kind == "member"),
    )


def yields_as_csv(run: RunRecord) -> str:
    """Return the text of yields.csv: the yield tables of all regions, unrounded."""
    header = "region name kind role blinded entries selected unclassified statistical total_up total_down"
    of_quick_look = {"quick_look_fraction": run.provenance.fraction} if run.provenance.fraction else {}
    rows: list[list[str | float]] = [
        [
            region.name,
            row.name,
            row.kind,
            row.counts.role,
            int(row.counts.role == "data" and region.blinded.any()),
            row.counts.entries,
            row.counts.selected,
            float(row.counts.unclassified),
            *map(float, row.uncertainties),
            *of_quick_look.values(),
        ]
        for region in run.regions.values()
        for row in _yield_rows(run, region)
    ]
    return as_csv([*header.split(), *of_quick_look], rows)


def _effect(whole: Counts, source: str) -> str:
    """Format a source's effect on a one-bin yield in percent: up / down, or one figure for each alternative."""
    if source not in whole.shifts or not whole.values[0]:
        return NOTHING
    shifts = whole.shifts[source]
    sides = shifts.rows if shifts.rule == Rule.ALTERNATIVES else np.array(shifts.up_and_down)
    percents = np.round(100 * sides[:, 0] / abs(whole.values[0]), 2) + 0.0
    return " / ".join(f"{side:+.2f}".replace("-", "−") for side in percents)


def effect_table(run: RunRecord, region: RegionRecord) -> TextTable:
    """Tabulate each source's effect on each group's yield. Free rates have none to show."""
    groups = groups_of(run, region, "signal", "background")
    columns = [in_one_bin(add(list(members.values()))) for members in groups.values()]
    columns.append(in_one_bin(region.total("background")))
    varying = (name for name, source in run.sources.items() if source.type != "free")
    rows = [[title_of(run, source), *(_effect(whole, source) for whole in columns)] for source in varying]
    header = ["Source", *(title_of(run, group) for _, group in groups), "All background"]
    return TextTable("Each source's effect on the yield in the bins, in %: up / down", header, rows)


def _passing(passing: Passing) -> str:
    """Format a yield above a cut with the larger side of its total uncertainty."""
    return with_error(passing.value, max(passing.up, passing.down))


def cut_table(region: RegionRecord) -> TextTable:
    """Tabulate the prediction for a cut at each bin edge, with the best cut marked."""
    cuts = region.cuts()
    best = region.best_cut()
    rows = [
        [
            f"{cut.d:.4g}",
            _passing(cut.signal),
            _passing(cut.background),
            number(cut.observed, 9),
            percent(cut.signal.efficiency),
            percent(cut.background.efficiency),
            with_error(cut.separation, cut.separation_error),
            percent(cut.purity),
            number(cut.significance, 3),
            f"{cut.background.effective_events:.0f}",
        ]
        for cut in cuts
    ]
    header = [
        "D ≥",
        "Signal",
        "Background",
        "Data",
        "Signal eff.",
        "Bkg. eff.",
        "S",
        "Purity",
        "Significance",
        "Eff. bkg. events",
    ]
    marked = tuple(row for row, cut in enumerate(cuts) if best and cut.d == best.d)
    return TextTable(
        "Predictions for a cut on D, with total uncertainties", header, rows, text_columns=0, marked=marked
    )


def normalisation_table(run: RunRecord) -> TextTable:
    """Tabulate how each sample is scaled, and its statistics in the reference region."""
    rows = []
    for name, yields in run.main.samples.items():
        own = run.normalisation[name]
        is_alternative = yields.role == "alternative"
        rows.append(
            [
                name,
                number(own.cross_section, 6),
                number(own.luminosity, 6),
                number(own.sum_of_weights, 7),
                number(own.scale, 4),
                "blinded" if own.entries_read is None else f"{own.entries_read:,}",
                number(yields.effective_events),
                percent(yields.negative_entries, yields.entries),
                percent(yields.unclassified, yields.selected),
                NOTHING if is_alternative else percent(yields.selected, run.main.total(yields.role).selected),
            ]
        )
    header = ["Sample", "σ·k·ε [pb]", "L [1/pb]", "Sum of weights", "Scale", "Entries read", "Effective events"]
    return TextTable("Normalisation", [*header, "Negative weights", "Unclassified", "Share of class"], rows)


def cutflow_tables(run: RunRecord) -> list[TextTable]:
    """Tabulate each sample's yield after each cut, and then its entries. A dash stands for a cut that it lacks."""
    cuts: list[str] = []
    for own in run.cutflow.values():  # each sample's cuts keep their order
        for before, cut in pairwise([None, *own]):
            if cut is not None and cut not in cuts:
                cuts.insert(cuts.index(before) + 1 if before else len(cuts), cut)

    def table(title: str, cell: Callable[[AfterCut], str]) -> TextTable:
        rows = [
            [title_of(run, name), *(cell(own[cut]) if cut in own else NOTHING for cut in cuts)]
            for name, own in run.cutflow.items()
        ]
        return TextTable(title, ["Sample", *(title_of(run, cut) for cut in cuts)], rows)

    return [
        table("Yields", lambda own: "unknown" if math.isnan(own.value) else with_error(own.value, own.variance**0.5)),
        table("Entries", lambda own: f"{own.entries:,}"),
    ]


def headline(region: RegionRecord) -> list[str]:
    """Return a region's summary as lines of text: the area and, if it is binned in D, the best cut."""
    lines = [f"Area under the ROC curve: {with_error(region.auc, region.auc_error)}"]
    best = region.best_cut()
    if region.observable:
        return lines
    if best is None:
        return [*lines, f"No cut keeps {region.least_background:g} effective background events."]
    return [
        *lines,
        f"Best cut: D ≥ {best.d:g}, with {_passing(best.signal)} signal and {_passing(best.background)} background "
        f"events; S = {with_error(best.separation, best.separation_error)}, "
        f"expected significance {best.significance:.3g} for counting above this cut",
        SEPARATION,
    ]


def signals_note(run: RunRecord) -> list[str]:
    """Return a line that says so if several signals share one μ without the key hypotheses, and else no line."""
    names = list(run.main.with_role("signal"))
    shared = (
        f"The signals {', '.join(names)} share one model and one μ. For a model and a fit of each, use the key "
        "hypotheses."
    )
    return [shared] if len(names) > 1 and not run.provenance.configuration.get("hypotheses") else []
