# The simulated demo. These are the noises that the simulator draws from.
/**:
  ros__parameters:
    classes: [chair, person, plant, clutter]
    # In the paper's model, an object seen along its own heading looks like the last class.
    semantic.model: paper
    semantic.sigma: 0.12
    # Few enough that the truth is pruned for a while.
    hypotheses.max: 3
    odometry.sigmas: [0.03, 0.02, 0.015]
    bearing.sigma: 0.02
    range.sigma: 0.25
    range.max: 6.0
