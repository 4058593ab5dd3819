"""From a survey's points, rasters and district polygons to a map."""
