"""Finding the parameters that suit a recording."""
