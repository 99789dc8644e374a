"""From detections to tracks: which sightings are of one thing, and if that is real or moves."""
