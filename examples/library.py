"""The library without ROS: python examples/library.py"""

import math

from hybrid_belief_ros import Bearing, Classification, Config, Frame, Slam

slam = Slam(Config(classes=("chair", "person"), hypotheses_max=1))
for step in range(9):  # Drive along x, past something at (2, 1.5).
    x = 0.5 * step
    sighting = Bearing("thing", math.atan2(1.5, 2 - x), range=math.hypot(1.5, 2 - x))
    output = Classification("thing", {"chair": 0.8, "person": 0.2})
    belief = slam.update(Frame(float(step), (x, 0.0, 0.0), (sighting,), (output,)))

best = belief.hypotheses[0]
print(f"{best.classes[0]}: {best.probability_lower:.2f}, pruned: {belief.pruned_mass_upper:.2f}")
print("position:", slam.objects()[0].pose[:2].round(2))
print(f"a person within 3 m: at most {slam.probability_near(['person'], 3.0).upper:.2f}")
