"""Arguments, progress and messages; no logic."""
