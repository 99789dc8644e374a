"""Which of a bag's topics feed the estimator."""

from collections.abc import Iterable, Mapping, Sequence

from ..core.config import Config
from ..core.drops import Drops
from ..frontend.topics import INPUTS, SENSORS, Channel, Input


def choose_topics(
    held: Iterable[tuple[str, str]],
    kinds: Mapping[str, Sequence[str]],
    config: Config,
    drops: Drops,
) -> dict[str, Channel]:
    """Chooses the channel of each topic to use, from the (topic, type) pairs that a bag holds.

    A configured name matches in any one namespace. Where no name is configured, the only topic of
    the right type is used, and for tf and CameraInfo any number are.

    `kinds` has the inputs that each detector's own type can feed. Unless it is named, a topic of
    such a type gives way to any standard one, which may well be an adapter's copy of it.
    """
    held, chosen = sorted(held), dict[str, Channel]()
    sensors = [INPUTS[kind] for kind in SENSORS]
    has_standard = any(o.is_named(config) or o.type in dict(held).values() for o in sensors)
    for each in INPUTS.values():
        typed = [topic for topic, type_name in held if type_name == each.type]
        if each.name.startswith("tf") and not each.is_named(config):
            chosen |= dict.fromkeys(_transforms(each, typed, chosen), Channel(each.name))
            continue
        has_own = any(channel.kind in (*SENSORS, "classifications") for channel in chosen.values())
        is_spare = each.name.startswith("detections") and has_own
        is_open = each.is_named(config) or not (has_standard or is_spare)
        others = {t: kinds[n] for t, n in held if is_open and each.name in kinds.get(n, ())}
        usual = [topic for topic, own in others.items() if own[0] == each.name]
        fallback = [] if each.is_named(config) or is_spare else typed or usual
        for place, name in enumerate(each.topics(config)):
            found = _matching(name, typed) or _matching(name, list(others)) or fallback
            if len(found) == 1 or each.name == "camera_info":
                chosen |= dict.fromkeys(found, Channel(each.name, place))
            elif found:
                drops.warn(
                    f"set topics.{each.name} to one or more of {', '.join(found)}, "
                    "or let `hybrid-belief configure` choose"
                )
            elif each.is_named(config):
                other = (f"; it has {n}" for t, n in held if _matching(name, [t]))
                drops.warn(
                    f"no {each.type} on {name}, which topics.{each.name} names{next(other, '')}"
                )
    return chosen


def _matching(name: str, topics: list[str]) -> list[str]:
    exact = [topic for topic in topics if topic.lstrip("/") == name.lstrip("/")]
    return exact or [topic for topic in topics if topic.endswith("/" + name.lstrip("/"))]


def _transforms(kind: Input, topics: list[str], chosen: dict[str, Channel]) -> list[str]:
    """The tf topics to use. Other robots' are left out, as their frame names may be the same."""
    topics = [each for each in topics if ("static" in each) == (kind.name == "tf_static")]
    ours = [
        each for each in topics if any(t.startswith(each.rpartition("/")[0] + "/") for t in chosen)
    ]
    standard = [each for each in ours if each.rpartition("/")[2] == kind.name]
    return standard or ours or topics
