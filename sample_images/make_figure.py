"""Draw the README's picture with the installed models: python sample_images/make_figure.py"""

from pathlib import Path

from wavedenoise.array_types import SarScale
from wavedenoise.config.loader import load_method
from wavedenoise.metrics.removed import method_noise
from wavedenoise.metrics.samples import read_valid
from wavedenoise.pipeline.plan import NoiseOptions
from wavedenoise.report import pictures
from wavedenoise.report.comparison import Comparison
from wavedenoise.report.sheet import Panel, contact_sheet
from wavedenoise.report.subject import open_subject

HERE = Path(__file__).parent
FIGURE = HERE.parent / "docs" / "images" / "before-after.png"


def panels(path: Path, sar: SarScale | None) -> list[Panel]:
    """Before, after and method noise of `auto`, which is told only whether the input is speckled."""
    with open_subject(path, NoiseOptions(sar=sar), None) as subject:
        comparison = Comparison(subject, (), threads=1)
        comparison.add("auto", load_method("auto"))
        crop = comparison.trials[0].crop
        valid = read_valid(subject.opened.image.layers[0], crop.window)[1]
    stretch = pictures.stretch_for(crop.after, valid, sar)
    noise = method_noise(crop, crop.after, sar)
    removed = pictures.draw_noise(noise, pictures.noise_stretch(noise, speckled=sar is not None))
    return [
        Panel(stretch.draw(crop.before, valid), "Before: SAR, in dB" if sar else "Before: a photo"),
        Panel(stretch.draw(crop.after, valid), "After"),
        Panel(removed, "Ratio: before / after" if sar else "Residual: before - after"),
    ]


def main() -> None:
    rows = [panels(HERE / "sar" / "stack.tif", "intensity"), panels(HERE / "noisy" / "colour.png", None)]
    box = 0, 0, min(row[0].picture.width for row in rows), min(row[0].picture.height for row in rows)
    columns = [
        [Panel(panel.picture.crop(box), panel.title) for panel in column]
        for column in zip(*rows, strict=True)
    ]
    FIGURE.parent.mkdir(parents=True, exist_ok=True)
    contact_sheet(columns).save(FIGURE, optimize=True)


if __name__ == "__main__":
    main()
