"""Pictures on a grid of latitude and longitude, on the unit sphere with north along z."""
