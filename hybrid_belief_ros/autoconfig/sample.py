"""Reading no more of a long bag than it takes to tell what its topics carry."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from itertools import chain, islice
from typing import Any

from ..recordings.bag import Bag
from ..recordings.topic_summary import TopicSummary, summarise_topics

Progress = Callable[[Iterable[Any], int, str], Iterable[Any]]
"""Passes items on, given how many there are and what they are called."""

_MOST_MESSAGES = 10_000  # The most that are read of one topic.
_STRETCHES = 32


def sample(
    bag: Bag, topics: Collection[str], progress: Progress
) -> tuple[dict[str, TopicSummary], set[str]]:
    """What each topic carries, and which of them were read only in part.

    Of such a topic it reads the start, which the trial runs on, and as much again in stretches
    that are spread over the rest.
    """
    counts = Counter[str]()
    for (topic, _), count in bag.topics.items():
        counts[topic] += count * (topic in topics)
    long = sorted(topic for topic, count in counts.items() if count > _MOST_MESSAGES)
    readers: list[Iterable[Any]] = [bag.decoded(set(topics).difference(long))]
    for topic in long:
        start, duration = min(bag.times), max(bag.times) - min(bag.times)
        head = duration * _MOST_MESSAGES // (2 * counts[topic])
        starts = [start + head + (duration - head) * n // _STRETCHES for n in range(_STRETCHES)]
        spans = [(each, each + head // _STRETCHES) for each in starts]
        readers.append(islice(bag.decoded([topic]), _MOST_MESSAGES // 2))
        readers.append(islice(bag.decoded([topic], spans=spans), _MOST_MESSAGES))
    total = sum(min(count, _MOST_MESSAGES) for count in counts.values())
    return summarise_topics(progress(chain(*readers), total, "messages"), bag.detectors), set(long)
