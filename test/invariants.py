"""What must hold between the labels, the graph and the class evidence after every update."""

import numpy as np

from hybrid_belief_ros.geometry.landmark import SOURCE
from hybrid_belief_ros.semantics import view_rows


def check(slam):
    world = slam._map
    labels, graph = world.association.labels, world.geometry
    names = set(world.objects.ids)
    assert names == set(labels.objects) == set(graph._landmarks.items)
    assert names == set(world.semantics._evidence.items)
    assert names >= set(labels.open)
    assert names.isdisjoint(labels.fates), "an id that is gone has come back"
    for name, each in labels.objects.items():
        sources = {track.source for track in each.tracks}
        assert len(sources) == len(each.tracks)
        assert all(labels.tracks[source].owner == name for source in sources)
        # Each sighting has one source and each source one owner, so none is in two objects.
        sightings = graph.sightings(name)
        assert len(sightings), "an object has no sighting"
        assert set(sightings[:, SOURCE]) <= sources
        views = world.semantics._evidence.items[name].views.array[:, view_rows.SOURCE]
        assert set(views[views >= 0]) <= sources
        assert all(track.rivals.isdisjoint(sources) for track in each.tracks), "seen together"
        assert np.isfinite(graph.point(name)[0]).all()
        assert not each.moves or not graph.point(name)[1], "a mover pulls on the path"
        assert 0 <= each.existence.is_there <= 1
        assert sum(odds[0] for odds in each.candidates.values()) <= 1 + 1e-6
    # What is kept from one update to the next is still true.
    ids = world.objects.ids
    assert world.hidden.tolist() == [not labels.objects[name].is_listed for name in ids]
    for name, position in zip(ids, graph.positions().tolist(), strict=True):
        point, is_placed = graph.point(name)
        assert position == point.tolist() if is_placed else np.isnan(position).all()
    for track in slam.associations().tracks:
        for each in track.candidates:
            assert (
                each.probability_lower - 1e-9 <= each.probability <= each.probability_upper + 1e-9
            )
