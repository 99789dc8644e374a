"""Where a piece of map fits in another: for closing loops, and for relocalisation."""
