"""What a sensor can look at: the ground, road users and what stands beside a road."""
