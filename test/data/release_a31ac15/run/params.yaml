/**:
  ros__parameters:
    classes: ["chair", "person", "plant", "clutter"]
    estimator: "robust"
    samples: 100
    seed: 0
    semantic.model: "paper"
    semantic.sigma: 0.12
    association: "known"
    mode: "mapping"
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
    odometry.source: "auto"
    initial.sigmas: [0.001, 0.001, 0.001]
    bearing.sigma: 0.02
    range.sigma: 0.25
    range.use: true
    range.max: 6.0
    yaw.sigma: 0.1
    yaw.from_boxes: false
    noise.learn: false
    outlier.threshold: 2.385
    sensor.pose: [0.0, 0.0, 0.0]
    sensor.axes: "auto"
    sensor.field_of_view: 0.0
    sensor.timeout: 2.0
    camera.rectified: false
    camera.width: 0
    camera.height: 0
    keyframe.travel: 0.02
    keyframe.lag: 16
    keyframe.repeats: 12
    input.slop: 0.01
    input.window: 1.0
    input.queue: 1000
    input.max_age: 1.0
    input.reliable: false
    topics.odometry: "odom"
    topics.bearings: "bearings"
    topics.classifications: "classifications"
    topics.detections_3d: "detections_3d"
    topics.detections_2d: "detections_2d"
    topics.camera_info: "camera_info"
    topics.tf: "/tf"
    topics.tf_static: "/tf_static"
    frames.odom: "odom"
    frames.base: ""
    frames.map: "map"
    publish.tf: true
    publish.tf_lead: 0.1
    publish.rate: 5.0
    autostart: true
    risk.radius: 1.0
    risk.resolution: 0.1
    map.folder: ""
    map.load: ""
    map.checkpoint: 0.0
