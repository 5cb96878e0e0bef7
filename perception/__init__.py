"""From a scan to a `Scene`: ground, odometry, snow, detection and tracking."""
