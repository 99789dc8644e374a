"""Files: run folders, bags, priors, parameters and results."""
