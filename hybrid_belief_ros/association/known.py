"""`association: known`: one id is one object."""

from ..core.inputs import Frame, Sensor
from ..core.objects import Assigned


class Known:
    """A source is a sensor, and a new one once its mounting is known."""

    def __init__(self) -> None:
        self._sources: dict[tuple[str, bool], int] = {}
        self.next_source = 0

    def assign(self, frame: Frame) -> Assigned:
        sensor = frame.sensor or Sensor()
        if (key := (sensor.name, sensor.assumed)) not in self._sources:
            self._sources[key], self.next_source = self.next_source, self.next_source + 1
        ids = (each.object_id for each in frame.sightings)
        return Assigned(frame, dict.fromkeys(ids, self._sources[key]))

    def misplaced(self, sensor: Sensor) -> list[int]:
        """The sources whose mounting was a guess, if the sensor's is now known. Asked once."""
        key = sensor.name, True
        return [self._sources.pop(key)] if key in self._sources and not sensor.assumed else []
