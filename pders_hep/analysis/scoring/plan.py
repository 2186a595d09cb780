"""What is settled before the first event is scored."""

from dataclasses import dataclass, replace

from ...classifier.categories.axis import Categories
from ...classifier.models import Models
from ...config.complete import Config
from ...reading.survey import Files
from ..events.cuts import Dropped
from ..events.needs import for_variations, with_needed_definitions
from .layouts import DistributionLayout


@dataclass(frozen=True)
class ScoringPlan:
    """All that the scoring of a chunk needs."""

    config: Config
    models: Models
    scales: dict[str, float]  # by sample
    hypotheses: dict[str, list[str]]  # that each sample takes part in
    layouts: dict[str, DistributionLayout]  # by region
    dropped: Dropped

    def of_sample(self, files: Files) -> "ScoringPlan":
        """Cut the plan down to the one sample whose ``files`` these are."""
        (name,) = files
        return replace(
            self,
            config=with_needed_definitions(for_variations(self.config, name), files),
            scales={name: self.scales[name]},
            hypotheses={name: self.hypotheses[name]},
            dropped={place: entries for place, entries in self.dropped.items() if place[0] == name},
        )

    def categories(self, hypothesis: str, region: str) -> Categories | None:
        """Return a region's categories, or None unless they are asked for and there are several."""
        found = self.models.categories_of(hypothesis, region) if self.config.regions[region].has_categories else None
        return found if found and found.count > 1 else None
