"""The forecaster: the manoeuvres that a road user may make, and how a map's lanes bend them."""
