"""Train, calibrate and export the detector."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pytorch_lightning import seed_everything

from ..core.errors import require
from ..core.records import from_record, to_record
from ..datasets.augmentations.whole_scan import AugmentationOptions
from ..datasets.collections.frames import Frames
from ..datasets.collections.sources import Source
from ..datasets.detection import DetectionData
from ..datasets.loading import LoaderOptions
from ..evaluation.reports.birds_eye import scan_figure
from ..evaluation.reports.plots import save_figure
from ..export.calibration import DetectorCalibration
from ..export.detector import calibrate_detector, export_detector, load_detector, script_detector
from ..export.loaded_detector import Detector
from ..export.weights import read_weights, write_weights
from ..models.detector.config import DetectorConfig
from ..models.detector.module import DetectorModule, DetectorSchedule
from .backgrounds import Background, BackgroundFrames
from .run import Run, RunOptions


@dataclass(frozen=True)
class DetectorRecipe(RunOptions, Source):
    """Train Bayesian PointRCNN.

    Args:
        mixture: Further datasets to train on beside the main one.
        scans_per_epoch: The length of an epoch. The default is the number of training frames.
        model: The network. With `init`, whatever is left at its default follows those weights.
        schedule: The phases and the optimiser.
        augmentation: Random changes to training scans.
        loader: Batching.
        keep: Export the checkpoint that did best on the held-out frames, or the last. With few of them, take the last.
        backgrounds: Unlabelled scans to train on as well. They need `init`.
    """

    mixture: tuple[Source, ...] = ()
    scans_per_epoch: int | None = None
    model: DetectorConfig = field(default_factory=DetectorConfig)
    schedule: DetectorSchedule = field(default_factory=DetectorSchedule)
    augmentation: AugmentationOptions = field(default_factory=AugmentationOptions)
    loader: LoaderOptions = field(default_factory=LoaderOptions)
    keep: Literal["best", "last"] = "best"
    backgrounds: tuple[Background, ...] = ()


def _overlaid(stored: dict[str, Any], own: dict[str, Any], default: dict[str, Any]) -> dict[str, Any]:
    """The `stored` record, but for whatever `own` changes from the `default`."""
    changed = {name: value for name, value in own.items() if value != default[name]}
    nested = [name for name, value in changed.items() if isinstance(value, dict) and name in stored]
    return stored | changed | {name: _overlaid(stored[name], own[name], default[name]) for name in nested}


def _module(recipe: DetectorRecipe, last: Path, run: Run) -> DetectorModule:
    """A run that starts from weights has their sizes, and keeps them when it is resumed."""
    if not recipe.init:
        return DetectorModule(recipe.model, recipe.schedule)
    is_resumed = recipe.resume and last.exists()
    start = last if is_resumed else None if recipe.init == "shipped" else Path(recipe.init)
    record = _overlaid(read_weights(start, "detector").config, to_record(recipe.model), to_record(DetectorConfig()))
    module = DetectorModule(from_record(DetectorConfig, record, "model"), recipe.schedule)
    if not is_resumed:
        run.initialise(module)
    return module


def _backgrounds(recipe: DetectorRecipe) -> list[tuple[float, Frames]]:
    if not recipe.backgrounds:
        return []
    require(recipe.init, "backgrounds need --init, the weights that label them.")
    weights = read_weights(None if recipe.init == "shipped" else Path(str(recipe.init)), "detector")
    detector = Detector(script_detector(weights))
    return [(each.weight, BackgroundFrames(each, detector)) for each in recipe.backgrounds]


def train_detector(recipe: DetectorRecipe, run: Run) -> Path:
    seed_everything(recipe.seed, verbose=False)
    sources, last = [recipe, *recipe.mixture], run.folder / "checkpoints" / "last.ckpt"
    module = _module(recipe, last, run)
    data = DetectionData(
        sources,
        module.config.classes,
        recipe.augmentation,
        recipe.loader,
        recipe.scans_per_epoch,
        recipe.seed,
        _backgrounds(recipe),
    )
    best = run.fit(module, data, recipe.schedule.epochs, "val/score", "max")
    kept = best if recipe.keep == "best" else last
    model = run.folder / "detector.pt"
    if run.is_main:
        origin = "held-out " + " and ".join(
            source.origin for source in sources if source.holdout or source.holdout_groups
        )
        weights = calibrate_detector(read_weights(kept, "detector"), data.held_out, origin + " frames", run.device)
        run.say(from_record(DetectorCalibration, weights.calibration, kept).summary())
        write_weights(model.with_suffix(".safetensors"), weights)
        frame = data.held_out[0]
        export_detector(weights, model, frame.cloud)
        save_figure(
            scan_figure(frame.cloud, load_detector(model).with_warnings(frame.cloud)[0], frame.labels),
            run.folder / "example.png",
        )
        run.publish(model, run.folder / "example.png")
    return model
