# The least that each row of `make scoreboard` must reach. For an error or a loss, it is the most.
# Each is short of today's figure, as one object more or less moves a small map's score. Those of
# fragile runs are far short, because another processor's rounding moves their figures far.
# A floor only rises.

# The rows that CI runs.
quick:
  - detections/kitti_0001
  - detections/kitti_0005
  - detections/kitti_0011
  - detections/kitti_0019
  - detections/nuscenes_0103
  - detections/tum_fr2_desk
  - faults/control
  - faults/cut_truck
  - faults/depth_units
  - faults/double_boxes
  - faults/frozen_camera
  - faults/late_stamps
  - faults/mono_camera
  - faults/mono_camera_true_ids
  - faults/no_depth
  - faults/odometry_jump
  - faults/parked_drift
  - faults/pitching
  - faults/rising_odometry
  - faults/slow_detector
  - faults/tag_size
  - faults/yaw_scale
  - faults/zero_scores
  - mrclam6_robot1/true_ids/range
  - mrclam6_robot1/renewed_ids/range
  - mrclam6_robot4/renewed_ids/range
  - loops/dlr

# The findings that a row must give, each with the true value of what is learned, if that is known.
# A sound robot must give none.
findings:
  faults/control: {}
  faults/depth_units: {range_scale: 0.001}
  faults/frozen_camera: {frozen_sensor: null}
  faults/late_stamps: {sensor_delay: 0.4}
  faults/odometry_jump: {odometry_jump: null}
  faults/parked_drift: {standing_drift: null}
  faults/pitching: {}
  faults/rising_odometry: {height_drift: null}
  faults/tag_size: {range_scale: 1.8}
  faults/yaw_scale: {turn_gain: 1.5}

rows:
  detr_calibration: {loss: 0.85, worst: 1.02}
  loops/dlr: {f1: 0.8, path: 0.6}
  loops/kitti_00: {path: 1.3, objects: 1000}
  loops/nclt: {f1: 0.82, path: 2.1}
  detections/kitti_0001: {f1: 0.95, path: 1.1}
  detections/kitti_0005: {f1: 0.92, path: 0.49}
  detections/kitti_0011: {f1: 0.91, path: 0.55}
  detections/kitti_0019: {f1: 0.61, path: 0.45}
  detections/nuscenes_0103: {f1: 0.79, path: 0.11}
  detections/tum_fr2_desk: {f1: 0.89, path: 0.026}
  faults/control: {f1: 0.96, path: 0.038, height: 0.05, told: 1, clear: 0.9, least: 0.1}
  faults/cut_truck: {f1: 0.96, path: 0.057, least: 0.1}
  faults/depth_units: {f1: 0.96, path: 0.08, told: 1, least: 0.1}
  faults/double_boxes: {f1: 0.96, path: 0.038, least: 0.1}
  faults/frozen_camera: {f1: 0.96, path: 0.038, height: 0.05, told: 1, least: 0.1}
  faults/late_stamps: {f1: 0.96, path: 0.038, height: 0.05, told: 1, learned: 0.1, least: 0.1}
  faults/mono_camera: {f1: 0.83, path: 0.091, least: 0.1}
  faults/mono_camera_true_ids: {f1: 0.93, path: 0.08, least: 0.1}
  faults/no_depth: {f1: 0.96, path: 0.037, height: 0.05, least: 0.1}
  faults/odometry_jump: {f1: 0.96, path: 0.038, height: 0.05, told: 1, least: 0.1}
  faults/parked_drift: {f1: 0.96, path: 0.038, height: 0.05, told: 1, least: 0.1}
  faults/pitching: {f1: 0.96, path: 0.038, height: 0.05, told: 1, least: 0.1}
  faults/rising_odometry: {f1: 0.96, path: 0.038, height: 0.05, told: 1, least: 0.1}
  faults/slow_detector: {f1: 0.96, path: 0.049, least: 0.1}
  faults/tag_size: {f1: 0.96, path: 0.1, told: 1, learned: 0.1, least: 0.1}
  faults/yaw_scale: {f1: 0.96, path: 0.038, height: 0.05, told: 1, learned: 0.1, least: 0.1}
  faults/zero_scores: {f1: 0.96, path: 0.037, least: 0.1}
  mrclam6_robot1/true_ids/range: {path: 0.17, objects: 14}
  mrclam6_robot2/true_ids/range: {path: 0.19, objects: 14}
  mrclam6_robot3/true_ids/range: {path: 0.1, objects: 14}
  mrclam6_robot4/true_ids/range: {path: 0.18, objects: 14}
  mrclam6_robot5/true_ids/range: {path: 0.12, objects: 14}
  mrclam6_robot1/true_ids/bearings: {path: 0.25}
  mrclam6_robot2/true_ids/bearings: {path: 0.2}
  mrclam6_robot3/true_ids/bearings: {path: 0.21}
  mrclam6_robot4/true_ids/bearings: {path: 0.22}
  mrclam6_robot5/true_ids/bearings: {path: 0.18}
  mrclam6_robot1/renewed_ids/range: {path: 0.16, objects: 14, idf1: 0.97, sure: 0.5, wrong: 0.01}
  mrclam6_robot2/renewed_ids/range: {path: 0.18, objects: 14, idf1: 0.96, sure: 0.5, wrong: 0.01}
  mrclam6_robot3/renewed_ids/range: {path: 0.1, objects: 14, idf1: 0.97, sure: 0.5, wrong: 0.02}
  mrclam6_robot4/renewed_ids/range: {path: 0.19, objects: 14, idf1: 0.96, sure: 0.5, wrong: 0.01}
  mrclam6_robot5/renewed_ids/range: {path: 0.14, objects: 14, idf1: 0.95, sure: 0.5, wrong: 0.03}
  mrclam6_robot1/renewed_ids/bearings: {path: 2.6, idf1: 0.5}
  mrclam6_robot2/renewed_ids/bearings: {path: 1.9, idf1: 0.28}
  mrclam6_robot3/renewed_ids/bearings: {path: 1.6, idf1: 0.5}
  mrclam6_robot4/renewed_ids/bearings: {path: 2, idf1: 0.28}
  mrclam6_robot5/renewed_ids/bearings: {path: 1.5, idf1: 0.18}
