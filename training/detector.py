"""Train, calibrate and export the detector."""

from dataclasses import dataclass, field
from pathlib import Path

from pytorch_lightning import seed_everything

from ..core.records import from_record
from ..datasets.augmentations.whole_scan import AugmentationOptions
from ..datasets.collections.sources import Source
from ..datasets.detection import DetectionData
from ..datasets.loading import LoaderOptions
from ..evaluation.reports.birds_eye import scan_figure
from ..evaluation.reports.plots import save_figure
from ..export.calibration import DetectorCalibration
from ..export.detector import calibrate_detector, export_detector, load_detector
from ..export.weights import read_weights, write_weights
from ..models.detector.config import DetectorConfig
from ..models.detector.module import DetectorModule, DetectorSchedule
from .run import Run, RunOptions


@dataclass(frozen=True)
class DetectorRecipe(RunOptions, Source):
    """Train Bayesian PointRCNN.

    Args:
        mixture: Further datasets to train on beside the main one.
        scans_per_epoch: The length of an epoch. The default is the number of training frames.
        model: The network.
        schedule: The phases and the optimiser.
        augmentation: Random changes to training scans.
        loader: Batching.
    """

    mixture: tuple[Source, ...] = ()
    scans_per_epoch: int | None = None
    model: DetectorConfig = field(default_factory=DetectorConfig)
    schedule: DetectorSchedule = field(default_factory=DetectorSchedule)
    augmentation: AugmentationOptions = field(default_factory=AugmentationOptions)
    loader: LoaderOptions = field(default_factory=LoaderOptions)


def train_detector(recipe: DetectorRecipe, run: Run) -> Path:
    seed_everything(recipe.seed, verbose=False)
    sources = [recipe, *recipe.mixture]
    data = DetectionData(
        sources, recipe.model.classes, recipe.augmentation, recipe.loader, recipe.scans_per_epoch, recipe.seed
    )
    module = DetectorModule(recipe.model, recipe.schedule)
    run.initialise(module)
    best = run.fit(module, data, recipe.schedule.epochs, "val/score", "max")
    model = run.folder / "detector.pt"
    if run.is_main:
        origin = "held-out " + " and ".join(
            source.origin for source in sources if source.holdout or source.holdout_groups
        )
        weights = calibrate_detector(read_weights(best, "detector"), data.held_out, origin + " frames")
        run.say(from_record(DetectorCalibration, weights.calibration, best).summary())
        write_weights(model.with_suffix(".safetensors"), weights)
        frame = data.held_out[0]
        export_detector(weights, model, frame.cloud)
        save_figure(
            scan_figure(frame.cloud, load_detector(model)(frame.cloud), frame.labels), run.folder / "example.png"
        )
        run.publish(model, run.folder / "example.png")
    return model
