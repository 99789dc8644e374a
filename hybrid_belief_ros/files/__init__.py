"""Text, tables and atomic writes."""
