"""Sizes past which input is refused. They are far above real use."""

OBJECTS = 25_000
"""In a map. Behind a tracker, the tracks that are not yet objects count too."""
SIGHTINGS = 1_000
"""In one frame."""
CLASSES = 2_000
NAME = 256
"""Characters in an object id or a class name."""
HYPOTHESES = 4_096
COORDINATE = 1e8
"""Metres. UTM coordinates fit."""
RANGE = 1e5
TABLE_ENTRIES = 2**20
TABLE_OBJECTS = 20
SCENES = 256
YAML_BYTES = 32 * 2**20
CSV_BYTES = 4 * 2**30
MAP_BYTES = 2 * 2**30
"""Of a saved map, unpacked."""
CELLS = 4_000_000
