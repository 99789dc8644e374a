"""Simulated runs, drawn from the same model that the estimator assumes."""
