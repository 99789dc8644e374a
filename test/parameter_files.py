"""Parameter files as people write them: the text, a namespace, and the values or the refusal."""


def section(node, *lines):
    return f"{node}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


ROBOTS = section("/r1/**", "seed: 1") + section("/r2/**", "seed: 2")
AWKWARD = section(
    "belief_node",
    'classes: [007, 010, "no"]',
    "objects.moving: null",
    "risk.classes: []",
    "hypotheses.max: 3",
    "sensor.pose: [0.2, 0, 0]",
    "bearing.sigma: &noise 0.05",
    "yaw.sigma: *noise",
    "prior:",
)
MEANT = {
    "classes": ["007", "010", "no"],
    "hypotheses.max": 3,
    "sensor.pose": [0.2, 0.0, 0.0],
    "bearing.sigma": 0.05,
    "yaw.sigma": 0.05,
}
FILES = {
    "awkward values": (AWKWARD, "/", MEANT),
    "a node's section, in a namespace": (AWKWARD, "/r1", MEANT),
    "two robots": (ROBOTS, "/r2", {"seed": 2}),
    "a third robot": (ROBOTS, "/r3", "do not hold in the namespace /r3"),
    "each node has its way": (
        section("/hypothesis_manager", "hypotheses.max: 5", "seed: 7")
        + section("/belief_node", "hypotheses.max: 3", "seed: 4"),
        "/",
        {"hypotheses.max": 5, "seed": 4},
    ),
    "a blank number": (section("/**", "seed:"), "/", "seed must be a whole number"),
}
