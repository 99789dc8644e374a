"""Detectors' own messages. Each module reads one publisher's, and gives `Detection`s."""
