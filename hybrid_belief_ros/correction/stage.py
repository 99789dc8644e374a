"""The correction stage: each frame, with the calibration applied and the passing faults undone."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..core import se2
from ..core.arrays import Floats, Rows
from ..core.calibration import DELAY, OF_ROBOT, RANGE, YAW, Calibration
from ..core.config import Config
from ..core.inputs import ANYTHING, Bearing, Frame, Odometry, Pose
from ..frontend.mounting import odom_T_sensor
from ..geometry.resumption import is_zeroed
from .odometer import Odometer, Reading
from .stillness import LandmarkView, RepeatedImage

LEAST_FREEZE = 0.5  # Seconds for which an image must repeat before the sensor is reported frozen.
_GIVEN_PERIOD = 0.25  # Seconds between the given poses that a saved map keeps.


@dataclass(eq=False)
class SensorState:
    """What is remembered of one sensor."""

    height: float
    """Its first known height in metres, which is used if the odometry's height is ignored."""
    corrections: tuple[float, float]
    """The seconds added to the stamp and the radians added to the yaw of its last frame."""
    image: RepeatedImage | None = None
    landmarks: LandmarkView | None = None
    frozen_seconds: float = 0.0
    """The longest for which it has been frozen."""


class Correction:
    """Corrects each frame for the calibration, odometry jumps, wheel spin and frozen sensors.

    The maps know only the *corrected* odometry frame. A frame that needs no correction comes out as
    the very same object.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._checks_odometry = config.noise_learn or config.association != "known"
        self.odometer = Odometer(config.input_window, finds_jumps=self._checks_odometry)
        self.sensors: dict[str, SensorState] = {}
        self.spun = 0.0
        """The travel that the odometry has reported while the robot was seen to stand."""
        # Some stamps and poses as they were given, to recognise a recording that is replayed.
        self._given = Rows(4)
        self._loaded: dict[str, Floats] = {}
        # Readings held back until a late sensor's frames catch up.
        self._waiting: list[Reading] = []
        self._gets_readings, self._passed = False, -math.inf
        self._reset = -math.inf  # When the odometry was last reset.
        self.ahead = np.zeros(3)
        """The robot's motion since the last frame was taken, if its sensor is late."""
        # From a loaded map: its last stamp and given pose, and then `corrected_T_given`.
        self._saved: Floats | None = None

    def frozen(self) -> list[str]:
        """The sensors that are frozen now.

        A brief repeat does not count, as a detector may run two or three times on one image.
        """
        images = ((name, each.image) for name, each in self.sensors.items())
        return [name for name, o in images if o and o.is_frozen and o.seconds >= LEAST_FREEZE]

    def correct(self, frame: Frame, calibration: Calibration) -> Frame:
        state, name = self._state_of(frame, calibration), frame.sensor.name if frame.sensor else ""
        own = calibration.of(DELAY, name), calibration.of(YAW, name)
        is_needed = any(map(calibration.of, OF_ROBOT)) or any(own) or calibration.ignores_height
        if (
            is_needed
            or self._checks_odometry
            or self.odometer.is_changed
            or self._saved is not None
        ):
            frame = self._with_sightings(frame, calibration, state, own[1])
            frame = self._with_odometry(frame, calibration, state, *own)
        return self._unless_frozen(frame, state) if state else frame

    def preview(self, frame: Frame, calibration: Calibration) -> Frame:
        """Roughly what `correct` will give for a frame that is still queued."""
        name = frame.sensor.name if frame.sensor else ""
        frame = self._with_sightings(frame, calibration, None, calibration.of(YAW, name))
        if not self.odometer.is_changed:
            return frame
        pose = se2.compose(self.odometer.corrected_T_given(), frame.odom_T_base)
        motion = self.odometer.motion(self.odometer.newest, calibration.of(DELAY, name))
        return replace(frame, odom_T_base=_pose(se2.compose(pose, motion)))

    def note_landmarks(self, used: Frame, depth_of: Callable[[str], float]) -> None:
        """Remembers the landmarks in a frame that a map has taken, to detect wheel spin by them.

        `depth_of` is NaN for an object that is not a landmark.
        """
        state = self.sensors.get(used.sensor.name) if used.sensor else None
        if not self._checks_odometry or state is None or state.landmarks or not used.bearings:
            return
        pose = odom_T_sensor(used, self._config)
        state.landmarks = LandmarkView.among(used, pose, depth_of, self._config)

    def export(self) -> dict[str, Floats]:
        """Arrays for a saved map. There are none if its odometry is the given one."""
        odometer = self.odometer
        if self._config.mode == "localization" or not (odometer.is_changed and odometer.readings):
            return self._loaded
        last = np.r_[odometer.readings[-1].stamp, odometer.readings[-1].given]
        return {
            "correction": np.r_[last, odometer.corrected_T_given()],
            "given_odometry": np.vstack([self.loaded_odometry, self._given.array, last]),
        }

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        if "correction" in arrays:
            self._loaded = {name: arrays[name] for name in ("correction", "given_odometry")}
            self._saved = arrays["correction"]

    @property
    def loaded_odometry(self) -> Floats:
        """Stamps and poses of the loaded map's path before they were corrected, if they were."""
        return self._loaded.get("given_odometry", np.zeros((0, 4)))

    def _state_of(self, frame: Frame, calibration: Calibration) -> SensorState | None:
        if (sensor := frame.sensor) is None or not (frame.bearings or sensor.name in self.sensors):
            return None
        if sensor.name not in self.sensors:
            own = calibration.of(DELAY, sensor.name), calibration.of(YAW, sensor.name)
            self.sensors[sensor.name] = SensorState(math.nan, own)
        state = self.sensors[sensor.name]
        if math.isnan(state.height) and not sensor.assumed:
            state.height = sensor.height
        return state

    def _with_odometry(
        self,
        frame: Frame,
        calibration: Calibration,
        state: SensorState | None,
        seconds: float,
        turn: float,
    ) -> Frame:
        """The frame with its stamp and its odometry corrected.

        `seconds` are added to the sensor's stamp, and so are negative for a late one. `turn` has
        already been added to its yaw.
        """
        odometer, slips = self.odometer, [np.array(frame.slip), *self._read(frame, calibration)]
        pose = odometer.pose(frame.stamp, frame.odom_T_base, calibration)
        if state is None:  # A frame with no sightings must not get ahead of any sensor.
            seconds = min((each.corrections[0] for each in self.sensors.values()), default=seconds)
        elif state.corrections != (seconds, turn):
            # The last pose had the old corrections, so the step from it is off by their change.
            x, y, yaw = odometer.motion(frame.stamp, seconds - state.corrections[0]).tolist()
            slips.append(np.array([math.hypot(x, y), abs(yaw) + abs(turn - state.corrections[1])]))
            state.corrections, state.landmarks = (seconds, turn), None
        if seconds:
            odometer.is_changed = True
            pose = se2.compose(pose, odometer.motion(frame.stamp, seconds))
        stamp = frame.stamp + seconds
        if stamp < self._reset <= frame.stamp:  # It was taken in an odometry frame that is gone.
            unplaced = (output or ANYTHING for _, output in frame.paired())
            lost = (*frame.unplaced, *unplaced)
            frame = replace(frame, bearings=(), classifications=(), unplaced=lost)
            stamp = self._reset
        passing = [each for each in self._waiting if each.stamp <= stamp or not seconds]
        del self._waiting[: len(passing)]
        if any(each.reset for each in passing) or frame.odometry_age:
            for each in self.sensors.values():
                each.landmarks = None
        if state and (undone := self._spin(frame, state, pose)) is not None:
            still = se2.compose(pose, undone)
            odometer.shift(se2.compose(still, se2.inverse(pose)))
            passing = [replace(each, pose=still) for each in passing]
            slips.append(np.array([math.hypot(*undone[:2]), abs(undone[2])]))
            pose, self.spun = still, self.spun + float(se2.travel(np.zeros(3), undone))
        self.ahead = odometer.motion(stamp, frame.stamp - stamp) if seconds < 0 else np.zeros(3)
        shift, yaw = np.sqrt(sum(each**2 for each in slips)).tolist()
        if not (odometer.is_changed or shift or yaw):
            return frame
        via = [Odometry(each.stamp, _pose(each.pose), each.reset) for each in passing]
        if seconds > 0 and via and not frame.odometry_age:  # The frame is ahead of the odometry.
            via = [each for each in via if each.reset or each.stamp > self._passed]
            via.append(Odometry(stamp, _pose(pose)))
        self._passed = stamp
        return replace(
            frame,
            stamp=stamp,
            delay=frame.delay - seconds,
            odom_T_base=_pose(pose),
            via=tuple(via),
            slip=(shift, yaw),
        )

    def _read(self, frame: Frame, calibration: Calibration) -> list[Floats]:
        """Takes in the frame's odometry, and returns the slip in each step."""
        odometer, slips = self.odometer, []
        self._gets_readings |= bool(frame.via)
        new = frame.via
        if not (self._gets_readings or frame.odometry_age):
            new = (Odometry(frame.stamp, frame.odom_T_base),)
        if frame.clock_step:
            odometer.set_back(frame.clock_step)
            self._passed -= frame.clock_step
            self._reset -= frame.clock_step
        for each in new:
            self._reset = each.stamp if each.reset else self._reset
            if self._saved is not None:
                if not (each.reset or is_zeroed(self._saved[1:4], each.pose)):
                    odometer.resume(math.nextafter(each.stamp, 0), each.pose, self._saved[4:])
                self._saved = None
            if self._gets_readings or each.stamp >= odometer.newest:
                slips.append(odometer.add(each, calibration))
                self._waiting += odometer.readings[-1:] if self._gets_readings else []
            if not len(self._given) or abs(each.stamp - self._given.array[-1, 0]) >= _GIVEN_PERIOD:
                self._given.append([each.stamp, *each.pose])
        return slips

    def _spin(self, frame: Frame, state: SensorState, pose: Floats) -> Floats | None:
        """The step back to where the robot really is, if the landmarks show that it has stood."""
        if state.landmarks is None or not frame.bearings:
            return None
        if state.image and state.image.is_shown_by(frame):
            return None
        mount = frame.base_T_sensor or self._config.sensor_pose
        landmarks = state.landmarks
        is_same, is_spin = landmarks.compare(frame, se2.compose(pose, mount), self._config)
        state.landmarks = landmarks if is_same else None
        if not is_spin:
            return None
        return se2.between(pose, se2.compose(landmarks.odom_T_sensor, se2.inverse(mount)))

    def _with_sightings(
        self, frame: Frame, calibration: Calibration, state: SensorState | None, turn: float
    ) -> Frame:
        if turn:
            mount = se2.compose(frame.base_T_sensor or self._config.sensor_pose, [0.0, 0.0, turn])
            frame = replace(frame, base_T_sensor=_pose(mount))
        if (factor := 1 + calibration.of(RANGE)) != 1:
            frame = replace(frame, bearings=tuple(_scaled(each, factor) for each in frame.bearings))
        if calibration.ignores_height and state and frame.sensor and math.isfinite(state.height):
            frame = replace(frame, sensor=replace(frame.sensor, height=state.height))
        return frame

    def _unless_frozen(self, frame: Frame, state: SensorState) -> Frame:
        """A frozen sensor's frame keeps only its odometry."""
        pose, image = odom_T_sensor(frame, self._config), state.image
        if image is None or not image.is_shown_by(frame):
            state.image = RepeatedImage(frame, pose, self._config, image)
            return frame
        if not frame.odometry_age and not any(each.reset for each in frame.via):
            image.note_repeat(frame, pose)
        if not image.is_frozen:
            return frame
        state.frozen_seconds = max(state.frozen_seconds, frame.stamp - image.stamp)
        return replace(frame, bearings=(), classifications=(), sensor=None)


def _pose(array: Floats) -> Pose:
    x, y, yaw = array.tolist()
    return x, y, yaw


def _scaled(sighting: Bearing, factor: float) -> Bearing:
    """Scales a sighting's range, and its box too, whose size was derived from that range."""
    if sighting.range is None:
        return sighting
    box = sighting.box and (*_pose(factor * np.array(sighting.box[:3])), sighting.box[3])
    return replace(sighting, range=factor * sighting.range, box=box)
