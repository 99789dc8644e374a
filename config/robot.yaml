# A starting point for a wheeled robot: copy it and edit. The values are the defaults.
# docs/parameters.md lists every parameter. `hybrid-belief configure` writes such a file from a bag.
/**:
  ros__parameters:
    # Needed with vision_msgs detections. Otherwise the first classifier message names them.
    # classes: [person, chair, door]

    # Error in x, y and yaw after one unit of motion (metres driven plus radians turned).
    odometry.sigmas: [0.1, 0.05, 0.1]
    bearing.sigma: 0.03
    range.sigma: 0.2
    # False for a sensor whose range is not to be trusted.
    range.use: true
    # x, y and yaw of the sensor on the robot. While all are zero, tf is asked.
    sensor.pose: [0.0, 0.0, 0.0]

    # "scores" suits any classifier. If its errors depend on the viewpoint, see docs/fitting.md.
    semantic.model: scores
    # Objects of these classes are tracked, but do not anchor the map.
    # objects.moving: [person]
    # What you expect to find: see docs/priors.md.
    # prior: /path/to/prior.yaml

    hypotheses.max: 8
    # In a large map, let the hypotheses range over the objects within this many metres.
    hypotheses.scope: 0.0

    topics.odometry: odom
    topics.bearings: bearings
    topics.classifications: classifications
    topics.detections_3d: detections_3d
    topics.detections_2d: detections_2d
    topics.camera_info: camera_info
    # False if another node broadcasts map -> odom.
    publish.tf: true

    # Turns on the save_map and load_map services.
    # map.folder: ~/maps
