"""What rviz2 shows: the markers, the panel of class beliefs, and its own configuration."""
