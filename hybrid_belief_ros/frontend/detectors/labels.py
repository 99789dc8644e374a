"""Names for the classes that a detector gives as numbers."""

import re
from pathlib import Path
from typing import Any

from ...core.errors import HybridBeliefError, suggestion
from ...files.text import parse_yaml, read_yaml_text

# The 80 classes of COCO (Lin et al., 2014), in the order in which YOLO numbers them.
_COCO = """person, bicycle, car, motorcycle, airplane, bus, train, truck, boat, traffic light,
fire hydrant, stop sign, parking meter, bench, bird, cat, dog, horse, sheep, cow, elephant, bear,
zebra, giraffe, backpack, umbrella, handbag, tie, suitcase, frisbee, skis, snowboard, sports ball,
kite, baseball bat, baseball glove, skateboard, surfboard, tennis racket, bottle, wine glass, cup,
fork, knife, spoon, bowl, banana, apple, sandwich, orange, broccoli, carrot, hot dog, pizza, donut,
cake, chair, couch, potted plant, bed, dining table, toilet, tv, laptop, mouse, remote, keyboard,
cell phone, microwave, oven, toaster, sink, refrigerator, book, clock, vase, scissors, teddy bear,
hair drier, toothbrush"""
# The 20 of PASCAL VOC (Everingham et al., 2010), as MobileNet-SSD numbers them.
_VOC = """background, aeroplane, bicycle, bird, boat, bottle, bus, car, cat, chair, cow,
diningtable, dog, horse, motorbike, person, pottedplant, sheep, sofa, train, tvmonitor"""
_BUILT_IN = {"coco": _COCO, "voc": _VOC}


def read_labels(given: str | tuple[str, ...]) -> dict[str, str]:
    """From `detector.labels`: each number, as text, with its name."""
    if not given or not isinstance(given, str):
        names: Any = list(given)
    elif given.lower() in _BUILT_IN:
        names = [each.strip() for each in _BUILT_IN[given.lower()].split(",")]
    elif (path := Path(given).expanduser()).is_file():
        names = _of_file(path)
    else:
        raise HybridBeliefError(
            f"detector.labels {given!r} is not coco, voc, a list or a file"
            f"{suggestion(given, _BUILT_IN)}"
        )
    pairs = names.items() if isinstance(names, dict) else enumerate(names)
    return {str(number): name for number, name in pairs if name}


def _of_file(path: Path) -> list[str] | dict[str, str]:
    """A name on each line, or the YAML of Ultralytics, or the JSON of depthai."""
    text = read_yaml_text(path)
    if path.suffix.lower() not in (".yaml", ".yml", ".json"):
        names: Any = _of_lines(text)
    else:
        names = parse_yaml(text, str(path))
        for key in "mappings", "labels", "names":
            names = names.get(key, names) if isinstance(names, dict) else names
    is_numbered = isinstance(names, dict) and all(map(str.isdecimal, names))
    values = names.values() if is_numbered else names if isinstance(names, list) else ()
    if not (any(values) and all(isinstance(each, str) for each in values)):
        raise HybridBeliefError(
            f"{path}: a labels file has a name on each line, or a list under `names` or `labels`"
        )
    return dict(names) if is_numbered else list(names)


def _of_lines(text: str) -> list[str] | dict[str, str]:
    """Names are numbered by their lines, unless every line starts with a number of its own."""
    lines = [line.strip() for line in text.splitlines() if not line.lstrip().startswith("#")]
    found = [re.fullmatch(r"(\d+)[\s:,]+(.+)", line) for line in lines if line]
    return {str(int(o[1])): o[2] for o in found if o} if all(found) else lines
