"""The topics, frames, classes and delays of a bag."""

import math

import numpy as np

from ..core.errors import HybridBeliefError
from ..frontend.topics import INPUTS, SENSORS
from ..recordings.bag import Bag
from ..recordings.topic_summary import TopicSummary, classes_of
from .detectors import note_detectors
from .draft import Draft
from .sample import Progress, sample

_Topics = dict[str, TopicSummary]
_LATEST = 30.0  # Seconds. A longer delay is another clock.
_MARGIN = 1.5  # The safety factor on a measured delay or period.


def choose_inputs(bag: Bag, draft: Draft, progress: Progress) -> None:
    """Chooses a bag's topics, frames, classes and timeouts, and writes them into the draft."""
    types = {each.type for each in INPUTS.values()} | bag.kinds.keys()
    contents, partly_read = sample(bag, {t for t, name in bag.topics if name in types}, progress)

    def held(kind: str) -> _Topics:
        """The candidate topics of a kind.

        For tf, or if the user named some, the bag's own choice.
        """
        topics = [t for t, name in sorted(bag.topics) if _kind_of(t, name, bag, contents) == kind]
        if draft.is_given(f"topics.{kind}") or kind.startswith("tf"):
            topics = [t for t, channel in bag.channels.items() if channel.kind == kind]
        return {t: contents[t] for t in topics if t in contents}

    odometry = _odometry(held("odometry"), draft)
    # A topic beside another robot's odometry is that robot's.
    spaces = {t: t.rpartition("/")[0] + "/" for t in held("odometry")}
    others = [s for s in spaces.values() if not any(t.startswith(s) for t in odometry)]

    def ours(kind: str) -> _Topics:
        return {t: each for t, each in held(kind).items() if not t.startswith(tuple(others))}

    chosen = {"odometry": odometry} | _sensors({k: ours(k) for k in SENSORS}, draft)
    if "bearings" in chosen:
        chosen["classifications"] = ours("classifications")
    if "detections_2d" in chosen:
        chosen["camera_info"] = _cameras(ours("camera_info"), chosen["detections_2d"], draft)
    for kind in "tf", "tf_static":
        chosen[kind] = dict(list(ours(kind).items())[-1:]) if f"/{kind}" not in held(kind) else {}
    sensors = [each for kind in SENSORS for each in chosen.get(kind, {}).values()]
    if not sensors or not (odometry or held("tf")):
        lacking = "odometry" if sensors else "bearings or detections"
        raise HybridBeliefError(bag.refusal(lacking))
    names = {f"topics.{k}": [*t] if len(t) > 1 else min(t) for k, t in chosen.items() if t}
    draft.set("The inputs. Mountings come from tf, and lenses from CameraInfo.", names)
    if not odometry:
        _odometry_frame(held("tf"), draft)
    _localiser(bag, held("tf"), odometry, draft)
    if classes := classes_of([*sensors, *chosen.get("classifications", {}).values()]):
        reason = "The classes that the bag names. Add any others that the detector can give."
        draft.set(reason, {"classes": list(classes)})
        naming = [t for kind in chosen if kind.startswith("detections") for t in chosen[kind]]
        if partly_read.intersection(naming) and not draft.is_given("classes"):
            draft.doubts.append(
                "classes, for this long bag was sampled, and a rare one may be missing"
            )
    note_detectors(chosen, draft)
    _timing(sensors, next(iter((odometry or held("tf")).values())), draft)


def _kind_of(topic: str, type_name: str, bag: Bag, contents: _Topics) -> str:
    """The kind of input that a topic feeds.

    A type that has both pixels and positions is read for its positions, if most detections have one
    that tf can place.
    """
    standard = [kind for kind, each in INPUTS.items() if each.type == type_name]
    kinds = bag.kinds.get(type_name) or standard[:1] or [""]
    if len(kinds) == 1 or topic not in contents:
        return kinds[0]
    on_tf = {"", *(frame for each in contents.values() for link in each.links for frame in link)}
    placed = sum(count for frame, count in contents[topic].positions.items() if frame in on_tf)
    return "detections_3d" if 2 * placed > contents[topic].sightings else "detections_2d"


def _odometry(topics: _Topics, draft: Draft) -> _Topics:
    """Chooses the odometry topic. A pose in the map frame jumps, so it is the last choice."""

    def rank(topic: str) -> tuple[bool, bool, int]:
        is_smooth = not any(frame.endswith("map") for frame in topics[topic].frames)
        return is_smooth, topic == "/odom", len(topics[topic].stamps)

    if not topics:
        return {}
    best = max(topics, key=rank)
    if rivals := sorted(topics.keys() - {best}):
        draft.doubts.append(f"topics.odometry is {best}, but could be {' or '.join(rivals)}")
    return {best: topics[best]}


def _odometry_frame(tf: _Topics, draft: Draft) -> None:
    """Guesses the odometry's tf frame, as the highest parent of a moving link below the map."""
    links = [link for each in tf.values() for link, _ in each.links.most_common()]
    links = [(parent, child) for parent, child in links if not parent.endswith("map")]
    tops = [parent for parent, _ in links if parent not in {child for _, child in links}]
    named = [parent for parent, _ in links if "odom" in parent]
    frame = next(iter(named or tops), "odom")
    if len(set(named)) != 1 and not draft.is_given("frames.odom"):
        draft.doubts.append(f"frames.odom is a guess: is {frame!r} the odometry's frame?")
    values = {"odometry.source": "tf", "frames.odom": frame}
    draft.set("There is no odometry topic, so it is read from tf.", values)


def _localiser(bag: Bag, tf: _Topics, odometry: _Topics, draft: Draft) -> None:
    """Detects an external localiser, by a moving tf link above the odometry's frame.

    If the bag has this package's own output, that link may be ours, so the user is asked.
    """
    frames = {f for each in odometry.values() for f in each.frames} or {draft.config().frames_odom}
    above = [parent for each in tf.values() for parent, child in each.links if child in frames]
    if not above:
        return
    if any(name.endswith(("/Belief", "/ObjectBeliefArray")) for _, name in bag.topics):
        draft.doubts.append(
            f"whose transform from {above[0]!r} the bag has. If it is not this package's own, "
            "set localiser.external"
        )
    elif above[0].endswith("map"):
        reason = "Another node localises the robot, so objects are mapped in its frame."
        draft.set(reason, {"localiser.external": True, "frames.map": above[0]})
    else:
        draft.doubts.append(
            f"what moves {above[0]!r} against the odometry. If it is a localiser, set "
            "localiser.external, and frames.map to that name"
        )


def _sensors(kinds: dict[str, _Topics], draft: Draft) -> dict[str, _Topics]:
    """Chooses one topic for each sensor.

    The same boxes often come raw, tracked, in 2D and in 3D, and each must count only once.
    """
    given = {k: topics for k, topics in kinds.items() if topics and draft.is_given(f"topics.{k}")}
    found = [(k, t, each) for k, topics in kinds.items() for t, each in topics.items()]
    found = [each for each in found if each[2].sightings]
    if given or not found:
        return given
    found.sort(key=lambda o: (not o[2].has_ids, SENSORS.index(o[0]), -o[2].sightings))
    best_kind, _, best = found[0]
    chosen, frames = dict[str, TopicSummary](), set[str]()
    for kind, topic, each in found:
        is_new = not chosen or (each.frames and not each.frames & frames)
        if is_new and (kind, each.has_ids) == (best_kind, best.has_ids):
            chosen[topic], frames = each, frames | each.frames
        elif is_new or each.has_ids == best.has_ids:
            draft.doubts.append(
                f"{topic} is left out, as it may repeat {found[0][1]}. If it is another "
                f"sensor's, add it to topics.{kind}"
            )
    return {best_kind: dict(sorted(chosen.items()))}


def _cameras(infos: _Topics, detections: _Topics, draft: Draft) -> _Topics:
    frames = {frame for each in detections.values() for frame in each.frames}
    frames |= {draft.config().frames_sensor}
    if own := {topic: each for topic, each in infos.items() if each.frames & frames}:
        return own
    if len(infos) > len(detections) and not draft.is_given("topics.camera_info"):
        first, *rivals = sorted(infos, key=lambda topic: ("depth" in topic, len(topic)))
        draft.doubts.append(f"topics.camera_info is {first}, but could be {' or '.join(rivals)}")
        return {first: infos[first]}
    return infos


def _timing(sensors: list[TopicSummary], odometry: TopicSummary, draft: Draft) -> None:
    config = draft.config()
    late = max(np.percentile(each.delays, 99) for each in sensors) - np.median(odometry.delays)
    if config.input_window < _MARGIN * late < _LATEST:
        window = math.ceil(_MARGIN * late)
        draft.set(f"Sightings come up to {late:.1f} s late.", {"input.window": float(window)})
    period = max(np.median(np.diff(np.unique(each.stamps)).tolist() or 0.0) for each in sensors)
    if config.sensor_timeout < _MARGIN * period:
        timeout = math.ceil(2 * period)
        draft.set(f"A sensor reports every {period:.1f} s.", {"sensor.timeout": float(timeout)})
