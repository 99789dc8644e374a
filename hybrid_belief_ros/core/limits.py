"""Sizes past which input is refused. They are far above real use."""

OBJECTS = 25_000
"""Objects in a map. Behind a tracker, the tracks that are not yet objects count too."""
SIGHTINGS = 1_000
"""Sightings in one frame."""
CLASSES = 2_000
NAME = 256
"""Characters in an object id or a class name."""
HYPOTHESES = 4_096
COORDINATE = 1e8
"""Metres. UTM coordinates fit."""
RANGE = 1e5
"""Metres from the sensor."""
TABLE_ENTRIES = 2**20
"""Entries in a prior's joint table."""
TABLE_OBJECTS = 20
"""Objects that a prior's joint table covers."""
SCENES = 256
"""Scene types in a prior."""
YAML_BYTES = 32 * 2**20
CSV_BYTES = 4 * 2**30
MAP_BYTES = 2 * 2**30
"""The size of a saved map once it is unpacked."""
CELLS = 4_000_000
"""Cells in a risk grid."""
