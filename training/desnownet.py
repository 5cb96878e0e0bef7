"""Train DeSnowNet, fit its decision rule and export it."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from pytorch_lightning import seed_everything

from ..core.records import from_record
from ..datasets.collections.snow import SnowDataset, open_snow_scans
from ..datasets.desnowing import DeSnowData, LessonData
from ..datasets.loading import LoaderOptions, SeededDataModule
from ..evaluation.reports.plots import save_figure
from ..evaluation.reports.snow_pictures import before_and_after
from ..export.desnownet import config_of, export_filter, load_snow_remover
from ..export.snow_rule import fit_rule
from ..export.weights import read_weights, write_weights
from ..models.base import NetworkModule
from ..models.desnownet.module import ClassifierModule, DeSnowModule, DeSnowSchedule
from ..models.desnownet.network import DeSnowConfig
from ..models.desnownet.rule import DecisionRule, Gates
from .run import Run, RunOptions


@dataclass(frozen=True)
class DeSnowRecipe(RunOptions, SnowDataset):
    """Train DeSnowNet.

    Args:
        mixture: Further datasets to train on beside the main one.
        use_labels: After training, fit the decision rule on the datasets' labels, if they have any.
        scans_per_epoch: The length of an epoch. The default is the number of training scans.
        model: The network. A run that starts from weights, or resumes, keeps their sizes.
        schedule: The losses and the optimiser.
        gates: Which points can be snow at all.
        loader: Batching.
    """

    mixture: tuple[SnowDataset, ...] = ()
    use_labels: bool = False
    scans_per_epoch: int | None = None
    model: DeSnowConfig = field(default_factory=DeSnowConfig)
    schedule: DeSnowSchedule = field(default_factory=DeSnowSchedule)
    gates: Gates = field(default_factory=Gates)
    loader: LoaderOptions = field(default_factory=lambda: LoaderOptions(batch_size=1))


def _config(recipe: DeSnowRecipe, run: Run) -> DeSnowConfig:
    last = run.folder / "checkpoints" / "last.ckpt"
    if recipe.resume and last.exists():
        earlier: Path | None = last
    elif recipe.init:
        earlier = None if recipe.init == "shipped" else Path(recipe.init)
    else:
        return recipe.model
    return replace(config_of(read_weights(earlier, "desnownet")), dropout=recipe.model.dropout)


def _module_and_data(recipe: DeSnowRecipe, config: DeSnowConfig) -> tuple[NetworkModule, SeededDataModule]:
    datasets, schedule = [recipe, *recipe.mixture], recipe.schedule
    if not config.head:
        return DeSnowModule(config, schedule), DeSnowData(datasets, recipe.loader, recipe.scans_per_epoch, recipe.seed)
    width = math.tau * schedule.crop_columns(config) / config.columns
    data = LessonData(datasets, recipe.loader, recipe.scans_per_epoch, schedule.crops, width, recipe.seed)
    return ClassifierModule(config, schedule), data


def train_desnownet(recipe: DeSnowRecipe, run: Run) -> Path:
    seed_everything(recipe.seed, verbose=False)
    module, data = _module_and_data(recipe, _config(recipe, run))
    run.initialise(module)
    best = run.fit(module, data, recipe.schedule.epochs, "val/loss", "min")
    model = run.folder / "desnownet.pt"
    if run.is_main:
        labelled = [recipe, *recipe.mixture] if recipe.use_labels else []
        weights = fit_rule(read_weights(best, "desnownet"), labelled, recipe.gates, run.device)
        run.say(from_record(DecisionRule, weights.calibration, best).summary())
        write_weights(model.with_suffix(".safetensors"), weights)
        scans = open_snow_scans(recipe)
        cloud = scans.cloud(scans.names[-1])
        export_filter(weights, model, cloud)
        save_figure(before_and_after(cloud, load_snow_remover(model).examine(cloud).mask), run.folder / "example.png")
        run.publish(model, run.folder / "example.png")
    return model
