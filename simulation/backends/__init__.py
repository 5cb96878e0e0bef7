"""What moves the car and the traffic."""
