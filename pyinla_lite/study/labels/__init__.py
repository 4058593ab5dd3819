"""What the labels in users' tables mean: areas, ages, times, totals and signs."""
