"""The main job: from a department's own tables and a map to smoothed, age-adjusted rates and their report."""
