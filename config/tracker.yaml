# For a real detector and tracker, whose ids change and whose boxes lie. Set the classes and the
# topic, and leave the rest: noise is learned, and what moves is inferred.
/**:
  ros__parameters:
    # classes: [person, chair, door]
    # topics.detections_3d: /tracker/detections

    # "none" for a detector with no tracker.
    association: tracks
    noise.learn: true
    # A joint hypothesis over a whole map is improbable, so they range over what is near.
    hypotheses.scope: 5.0
