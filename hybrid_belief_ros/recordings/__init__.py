"""Recorded runs and what is made of them: bags, run folders, parameter files and results."""
