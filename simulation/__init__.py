"""Traffic, maps, scenarios and sensors."""
