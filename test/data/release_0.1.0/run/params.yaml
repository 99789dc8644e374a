/**:
  ros__parameters:
    classes: ["chair", "person", "plant", "clutter"]
    estimator: "robust"
    samples: 100
    seed: 0
    semantic.model: "paper"
    semantic.sigma: 0.12
    prior: ""
    bound: "best"
    holder.exponent: 2.0
    hypotheses.max: 3
    hypotheses.policy: "best"
    hypotheses.target: 1.0
    hypotheses.cap: 256
    hypotheses.scope: 0.0
    odometry.sigmas: [0.03, 0.02, 0.015]
    odometry.max_speed: 50.0
    initial.sigmas: [0.001, 0.001, 0.001]
    bearing.sigma: 0.02
    range.sigma: 0.25
    range.use: true
    range.max: 6.0
    yaw.sigma: 0.1
    yaw.from_boxes: false
    outlier.threshold: 2.385
    sensor.pose: [0.0, 0.0, 0.0]
    sensor.axes: "auto"
    keyframe.travel: 0.02
    keyframe.lag: 16
    input.slop: 0.01
    input.window: 1.0
    input.queue: 1000
    input.reliable: false
    topics.odometry: "odom"
    topics.bearings: "bearings"
    topics.classifications: "classifications"
    topics.detections_3d: "detections_3d"
    topics.detections_2d: "detections_2d"
    topics.camera_info: "camera_info"
    frames.map: "map"
    publish.tf: true
    publish.rate: 5.0
    map.folder: ""
    map.load: ""
    map.checkpoint: 0.0
