"""From stamped messages, as they really arrive, to frames."""
