"""Taking back what was done to a map after the robot had been carried off."""

from dataclasses import replace

from ..association.kidnapping import SuspectedKidnap
from ..geometry import keyframes, landmark
from ..semantics import view_rows
from .hybrid_map import HybridMap
from .persistence import from_saved, to_saved


def rolled_back(world: HybridMap, since: SuspectedKidnap) -> HybridMap:
    """A new map, as this one was at the break when the robot may have been carried off.

    Every measurement records its track and keyframe, so no earlier copy is needed. The later
    keyframes stay as a dead end, which has no sightings and is left out of the path.
    """
    saved = to_saved(world)
    arrays, record = dict(saved.arrays), saved.tracks
    first = max(len(arrays["keyframes"]) - (world.geometry.keyframe_count - since.keyframes), 1)
    later = set(saved.objects)
    for each in record["tracks"]:
        if each["span"][0] < since.source:
            later.discard(each["span"][3])

    for name, source in ("sightings", landmark.SOURCE), ("views", view_rows.SOURCE):
        rows = arrays[name]
        is_later = (rows[:, 1] >= first) | (rows[:, 1 + source] >= since.source)
        arrays[name] = rows[~is_later]
    sighted = {saved.objects[int(n)] for n in set(arrays["sightings"][:, 0])}
    later |= set(saved.objects) - sighted
    arrays["fixes"] = arrays["fixes"][arrays["fixes"][:, 0] < first]
    odometer = arrays["keyframes"][first - 1, keyframes.ODOMETER]
    arrays["odometry"] = arrays["odometry"][arrays["odometry"][:, 1] <= odometer]

    for each in record["tracks"]:
        if each["span"][0] >= since.source and each["span"][3] not in later:
            each["span"][3], each["candidates"] = "", {}
    index = world.objects.index
    remembered = {each.name: old for each, old in since.before.items() if each.name in index}
    for name, existence in remembered.items():
        own = record["objects"][name]
        own["existence"], own["sectors"] = existence.export(), existence.sectors.tolist()
        if own["state"][2]:  # It only seemed to move because the robot was carried.
            own["state"], arrays["landmarks"][index[name], landmark.MOVES] = [True, 0.0, False], 0.0
    record["passing"] = sorted(later.union(set(record["passing"]) - remembered.keys()))
    return from_saved(replace(saved, arrays=arrays, can_resume=False), world)
