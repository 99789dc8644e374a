"""Makes a calibration file for `hybrid-belief fit` from photographs and an off-the-shelf detector.

    pip install torch torchvision transformers timm pillow
    python examples/calibrate_detector.py photographs --out calibration.csv

Each photograph shows one object, and is named CLASS/OBJECT/DEGREES_METRES.jpg. So
cow/daisy/90_4.jpg shows the cow Daisy from her left side, 4 m away. The classes must be among the
detector's labels. Its weights come from the Hugging Face hub, or from a folder that you name.
"""

import argparse
import csv
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

SUFFIXES = ".jpg", ".jpeg", ".png"


class Photograph(NamedTuple):
    """A file, and what its path says of it."""

    path: Path
    label: str
    instance: str
    aspect: float
    distance: float


def find_photographs(folder: Path) -> list[Photograph]:
    found = []
    for path in sorted(folder.glob("*/*/*")):
        if path.suffix.lower() not in SUFFIXES or path.name.startswith("."):
            continue
        try:
            degrees, metres = map(float, path.stem.split("_"))
        except ValueError:
            sys.exit(f"{path}: name it DEGREES_METRES{path.suffix}, such as 90_1.5{path.suffix}")
        label, instance = path.parts[-3:-1]
        found.append(Photograph(path, label, instance, math.radians(degrees), metres))
    if not found:
        sys.exit(f"{folder}: no photograph is named CLASS/OBJECT/DEGREES_METRES.jpg")
    return found


def load_detector(name: str, classes: Sequence[str]) -> Callable[[Path], list[float]]:
    """A function that scores a photograph. It suits detectors that end in a softmax, like DETR."""
    # These are imported here so that a wrong folder is refused without waiting for them.
    import torch
    from PIL import Image, ImageOps
    from transformers import AutoImageProcessor, AutoModelForObjectDetection

    processor = AutoImageProcessor.from_pretrained(name)
    model = AutoModelForObjectDetection.from_pretrained(name).eval()
    known = {label: index for index, label in model.config.id2label.items()}
    if unknown := [each for each in classes if each not in known]:
        sys.exit(f"{name} has no label {unknown[0]!r}. It has: {', '.join(sorted(known))}")
    columns = [known[each] for each in classes]

    def score(path: Path) -> list[float]:
        with Image.open(path) as file, torch.no_grad():
            image = ImageOps.exif_transpose(file).convert("RGB")
            boxes = model(**processor(images=image, return_tensors="pt")).logits[0]
        scores = boxes.softmax(-1)[:, columns]
        # The box is chosen without looking at the true class, as it will be on the robot. Its small
        # scores are kept, because `fit` learns much from them.
        return scores[scores.sum(-1).argmax()].tolist()

    return score


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--model", default="facebook/detr-resnet-50", help="a hub name or a folder")
    options = parser.parse_args()
    photographs = find_photographs(options.folder)
    classes = sorted({each.label for each in photographs})
    score = load_detector(options.model, classes)
    with options.out.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["instance", "class", "aspect", "distance", *classes])
        for path, label, instance, aspect, distance in photographs:
            print(path, flush=True)
            writer.writerow([instance, label, aspect, distance, *score(path)])
    print(f"wrote {options.out}; next, run: hybrid-belief fit {options.out} --out model.yaml")


if __name__ == "__main__":
    main()
