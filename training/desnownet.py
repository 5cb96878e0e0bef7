"""Train DeSnowNet, fit its decision rule and export it."""

from dataclasses import dataclass, field
from pathlib import Path

from pytorch_lightning import seed_everything

from ..core.records import from_record
from ..datasets.collections.snow import SnowDataset
from ..datasets.desnowing import DeSnowData
from ..datasets.loading import LoaderOptions
from ..evaluation.reports.plots import save_figure
from ..evaluation.reports.snow_pictures import before_and_after
from ..export.desnownet import export_filter, load_snow_remover
from ..export.snow_rule import fit_rule
from ..export.weights import read_weights, write_weights
from ..models.desnownet.module import DeSnowModule, DeSnowSchedule
from ..models.desnownet.network import DeSnowConfig
from ..models.desnownet.rule import DecisionRule, Gates
from .run import Run, RunOptions


@dataclass(frozen=True)
class DeSnowRecipe(RunOptions, SnowDataset):
    """Train DeSnowNet.

    Args:
        mixture: Further datasets to train on beside the main one.
        use_labels: Fit the decision rule on the datasets' labels, if they have any. Otherwise it is fitted on simulated
            snow.
        scans_per_epoch: The length of an epoch. The default is the number of training scans.
        model: The network.
        schedule: The losses and the optimiser.
        gates: Which points can be snow at all.
        loader: Batching.
    """

    mixture: tuple[SnowDataset, ...] = ()
    use_labels: bool = True
    scans_per_epoch: int | None = None
    model: DeSnowConfig = field(default_factory=DeSnowConfig)
    schedule: DeSnowSchedule = field(default_factory=DeSnowSchedule)
    gates: Gates = field(default_factory=Gates)
    loader: LoaderOptions = field(default_factory=lambda: LoaderOptions(batch_size=1))


def train_desnownet(recipe: DeSnowRecipe, run: Run) -> Path:
    seed_everything(recipe.seed, verbose=False)
    datasets = [recipe, *recipe.mixture]
    data = DeSnowData(datasets, recipe.loader, recipe.scans_per_epoch, recipe.seed)
    module = DeSnowModule(recipe.model, recipe.schedule)
    run.initialise(module)
    best = run.fit(module, data, recipe.schedule.epochs, "val/loss", "min")
    model = run.folder / "desnownet.pt"
    if run.is_main:
        weights = fit_rule(read_weights(best, "desnownet"), datasets if recipe.use_labels else [], recipe.gates)
        run.say(from_record(DecisionRule, weights.calibration, best).summary())
        write_weights(model.with_suffix(".safetensors"), weights)
        cloud = data.validation[0][1].numpy()
        export_filter(weights, model, cloud)
        save_figure(before_and_after(cloud, load_snow_remover(model)(cloud)), run.folder / "example.png")
        run.publish(model, run.folder / "example.png")
    return model
