"""Fit one hypothesis: μ, significances, limits, the goodness of fit, pulls and impacts."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._progress import tracked
from ..results.run import RunRecord
from ..tree.jit import Array
from . import limits
from .likelihood import Data, FitError, Likelihood, Minimum
from .limits import Profile
from .model import Model
from .outcome import FitRecord, HypothesisFit, Impact, Prediction, Pull
from .pruning import pruned
from .reach import reach_of
from .workspace import labels, workspace_of

_REFITTED_IMPACTS = 25  # the others follow from the covariance
_LOWEST_SHARE = 0.99  # a negative μ may take away this much of a bin's background
_MOST_MINIMA = 4
_SEVERAL_MINIMA = (
    "The likelihood has several minima, and the lowest that was found is used. A noisy template is the usual cause: "
    "try `smooth: true` on its source."
)


class _Fitter:
    def __init__(self, model: Model, run: RunRecord) -> None:
        self.model, self.likelihood, self.reach = model, Likelihood(workspace_of(model, run)), reach_of(model)
        config = self.likelihood.config
        self.bins = {channel.name: config.channel_slices[channel.name] for channel in model.channels}
        counts, seen = np.zeros(config.nmaindata), np.zeros(config.nmaindata, bool)
        for channel in model.channels:
            counts[self.bins[channel.name]], seen[self.bins[channel.name]] = channel.data, channel.observed is not None
        self.data = Data(counts, self.likelihood.start.copy(), seen)
        self.positions = {
            n: config.par_slice(label).start for n, label in labels(model, run).items() if label in config.par_order
        }
        signal, background = (
            np.concatenate([c.total(role) for c in model.channels]) for role in ("signal", "background")
        )
        # Held above 0, μ would be biased upwards, and its error would mean nothing there.
        self.bounds = -_LOWEST_SHARE * float((background / np.maximum(signal, 1e-300)).min()), self.reach.bound
        self.likelihood.bounds[self.likelihood.strength] = self.bounds

    def conditional(self, mu: float) -> Minimum:
        """Fitted to whatever data may be seen."""
        start = self.likelihood.start.copy()
        start[self.likelihood.strength] = mu
        if not self.data.seen.any():
            return Minimum(start, 0.0)
        return self.likelihood.minimise(self.data, start, {self.likelihood.strength: mu})

    def asimov(self, minimum: Minimum) -> tuple[Data, Profile]:
        data = self.likelihood.asimov(minimum.values)
        return data, Profile(self.likelihood, data, Minimum(minimum.values, self.likelihood.cost(minimum.values, data)))

    def error_of_mu(self, covariance: Array) -> float:
        return float(covariance[self.likelihood.strength, self.likelihood.strength] ** 0.5)

    def pulls(self, minimum: Minimum, covariance: Array) -> dict[str, Pull]:
        widths = self.likelihood.widths
        centres, units = np.where(np.isinf(widths), 0, self.likelihood.start), np.where(np.isinf(widths), 1, widths)
        values, errors = (minimum.values - centres) / units, np.sqrt(np.diag(covariance)) / units
        return {name: Pull(float(values[at]), float(errors[at])) for name, at in self.positions.items()}

    def impacts(self, data: Data, best: Minimum, covariance: Array) -> dict[str, Impact]:
        mu, errors = self.likelihood.strength, np.sqrt(np.diag(covariance))
        linear = {name: float(covariance[mu, at] / errors[at]) for name, at in self.positions.items()}
        found = {
            name: Impact(linear[name], -linear[name]) for name in sorted(linear, key=lambda name: -abs(linear[name]))
        }
        largest = list(found)[:_REFITTED_IMPACTS]
        for name in tracked(largest, len(largest), "Finding impacts"):
            at, shifts = self.positions[name], []
            for sign in (1, -1):
                start = np.clip(best.values + sign * covariance[at] / errors[at], *self.likelihood.bounds.T)
                shifts.append(
                    float(self.likelihood.minimise(data, start, {at: start[at]}).values[mu] - best.values[mu])
                )
            found[name] = Impact(*shifts)
        return dict(sorted(found.items(), key=lambda item: -max(map(abs, item[1]))))

    def predictions(self, values: Array, covariance: Array) -> dict[str, Prediction]:
        by_sample, jacobian = self.likelihood.by_sample(values), self.likelihood.jacobian(values)[1]
        errors, samples = (
            np.sqrt(np.einsum("bi,bi->b", jacobian @ covariance, jacobian)),
            self.likelihood.config.samples,
        )
        return {
            channel.name: Prediction(
                channel.edges,
                {p.name: by_sample[samples.index(p.name), self.bins[channel.name]] for p in channel.processes},
                errors[self.bins[channel.name]],
                channel.observed,
            )
            for channel in self.model.channels
        }

    def before(self) -> dict[str, Prediction]:
        widths = self.likelihood.widths
        return self.predictions(
            self.likelihood.start, np.diag(np.where(np.isinf(widths) | self.likelihood.fixed, 0, widths) ** 2)
        )

    def observed(
        self, null: Minimum, without_signal: Profile, numbers: HypothesisFit
    ) -> tuple[HypothesisFit, Minimum, Array]:
        likelihood, start = self.likelihood, null.values.copy()
        start[likelihood.strength] = np.clip(self.reach.strength, self.bounds[0] / 2, self.bounds[1] / 2)
        fits = (likelihood.minimise(self.data, values) for values in (null.values, start))
        minima = [min(fits, key=lambda found: found.cost)]
        while True:
            try:
                profile = Profile(likelihood, self.data, minima[-1], minima if len(minima) > 1 else ())
                found, covariance = self._around(profile, null, without_signal, numbers)
                return found, minima[-1], covariance
            except limits.LowerMinimum as lower:
                if len(minima) == _MOST_MINIMA:
                    raise
                numbers = replace(numbers, notes=[_SEVERAL_MINIMA])
                minima.append(likelihood.minimise(self.data, lower.found.values))

    def _around(
        self, profile: Profile, null: Minimum, without_signal: Profile, numbers: HypothesisFit
    ) -> tuple[HypothesisFit, Array]:
        likelihood, best, notes = self.likelihood, profile.best, list(numbers.notes)
        if profile.strength > 0.999 * self.bounds[1]:
            raise FitError(f"μ runs to its bound of {self.bounds[1]:g}")
        is_cut_off = profile.strength < 0.999 * self.bounds[0] or likelihood.expected(best.values).min() < 1e-3
        if is_cut_off:  # where the likelihood has a corner, and no curvature
            notes.append("μ is as negative as it can be, since a bin expects nothing more. Errors are those expected.")
            covariance = likelihood.covariance(null, likelihood.asimov(null.values))
        else:
            covariance = likelihood.covariance(best, self.data)
        for name in self.model.free:
            if not 1e-3 < best.values[self.positions[name]] < 0.999 * likelihood.bounds[self.positions[name], 1]:
                notes.append(f"The free rate '{name}' is at its bound, so the errors are not to be trusted.")
        error = self.error_of_mu(covariance)
        degrees = len(self.data.counts) - int(np.count_nonzero(np.isinf(likelihood.widths)))
        found = replace(
            numbers,
            mu=profile.strength,
            mu_error=error,
            mu_interval=limits.interval(profile, error, self.bounds),
            observed_significance=profile.significance,
            observed_limit=limits.observed_limit(profile, without_signal, error, self.bounds[1]),
            goodness_of_fit=float(chdtrc(degrees, best.cost)) if degrees > 0 else None,
            impacts=None if is_cut_off else self.impacts(self.data, best, covariance),
            notes=notes,
        )
        return found, covariance

    def everything(self, numbers: HypothesisFit) -> tuple[HypothesisFit, dict[str, Prediction]]:
        """With the prediction after the fit, if there is data to fit."""
        likelihood, null = self.likelihood, self.conditional(0.0)
        without_signal, (asimov, with_signal) = self.asimov(null)[1], self.asimov(self.conditional(1.0))
        covariance = likelihood.covariance(with_signal.best, asimov)
        numbers = replace(
            numbers,
            expected_mu_error=self.error_of_mu(covariance),
            expected_significance=with_signal.significance,
            expected_limit=limits.expected_limits(without_signal, self.error_of_mu(covariance), self.bounds[1]),
        )
        if self.data.seen.all():
            numbers, best, covariance = self.observed(null, without_signal, numbers)
        else:
            numbers = replace(numbers, impacts=self.impacts(asimov, with_signal.best, covariance))
            if not self.data.seen.any():
                return numbers, {}
            # A free rate that only a blinded region constrains stays where it was.
            unseen = np.flatnonzero(np.diag(likelihood.information(null.values, self.data)) == 0).tolist()
            best, covariance = null, likelihood.covariance(null, self.data, (likelihood.strength, *unseen))
        return replace(numbers, pulls=self.pulls(best, covariance)), self.predictions(best.values, covariance)


def fit_hypothesis(whole: Model, run: RunRecord) -> FitRecord:
    model, negligible = pruned(whole)
    processes = {p.name: (p.role, p.members) for channel in model.channels for p in channel.processes}
    with_data = [channel.name for channel in model.channels if channel.observed is not None]
    numbers = HypothesisFit(pruned=negligible, regions_with_data=with_data)
    try:
        if not any(role == "signal" for role, _ in processes.values()):
            raise FitError("no region of the fit expects both signal and background")
        fitter = _Fitter(model, run)
        found, after = fitter.everything(numbers)
        return FitRecord(found, processes, fitter.before(), after)
    except (FitError, np.linalg.LinAlgError) as error:
        return FitRecord(replace(numbers, failure=f"The fit failed: {error}."), processes)
