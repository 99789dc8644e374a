"""The README's animation of the demo: python scripts/animation.py OUT.gif"""

import sys
from collections.abc import Iterator

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from hybrid_belief_ros import Slam
from hybrid_belief_ros.messages import style
from hybrid_belief_ros.report.history import Moment, naive_probabilities
from hybrid_belief_ros.report.picture import draw_map
from hybrid_belief_ros.sim import scenarios

_OBJECT, _CLASS = "A", "person"
_FRAMES, _MILLISECONDS, _PAUSE = 76, 140, 2500
_LEGEND = {"frameon": False, "fontsize": 9, "columnspacing": 0.9, "handlelength": 1.6}


def pictures() -> Iterator[Image.Image]:
    world, rows = scenarios.demo(), []
    slam = Slam(world.config)
    frames = list(world.frames())[:_FRAMES]
    figure = Figure(figsize=(10, 3.7), dpi=88)
    canvas = FigureCanvasAgg(figure)
    left = figure.add_axes((0.0, 0.02, 0.58, 0.88))
    right = figure.add_axes((0.64, 0.14, 0.34, 0.68))
    for frame in frames:
        belief, objects = slam.update(frame), slam.objects()
        if _OBJECT not in belief.objects:
            continue
        n = belief.objects.index(_OBJECT)
        seconds = frame.stamp - frames[0].stamp
        agrees = [each.classes[n] == _CLASS for each in belief.hypotheses]
        ours = objects[n].probabilities[slam.classes.index(_CLASS)]
        naive = np.dot(agrees, naive_probabilities(belief))
        rows.append((seconds, ours, naive, belief.pruned_mass_upper))

        left.clear()
        draw_map(left, Moment(belief, objects, slam.trajectory(quick=True)), slam.classes)
        left.set(xlim=(-1.2, 11.2), ylim=(-0.7, 5.9))
        left.set_title(f"{_OBJECT} is a {_CLASS}, but from one side it looks like clutter")
        left.set_axis_off()
        right.clear()
        time, *curves = np.transpose(rows)
        right.fill_between(time, curves[2], color="#dddddd", label="pruned mass")
        right.plot(time, curves[0], color=style.BOUND, linewidth=2.5, label="ours")
        right.plot(time, curves[1], "--", color=style.NAIVE, linewidth=2, label="naive pruning")
        right.set(xlim=(0, frames[-1].stamp - frames[0].stamp), ylim=(-0.03, 1.03))
        right.set_xlabel("time (s)")
        right.set_title(f"Probability that {_OBJECT} is a {_CLASS}", pad=26)
        right.spines[["top", "right"]].set_visible(False)
        right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3, **_LEGEND)
        canvas.draw()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


if __name__ == "__main__":
    drawn = list(pictures())
    palette = drawn[-1].quantize(128, Image.Quantize.MAXCOVERAGE)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in drawn)
    durations = [_MILLISECONDS] * len(rest) + [_PAUSE]
    first.save(sys.argv[1], save_all=True, append_images=rest, duration=durations, loop=0)
