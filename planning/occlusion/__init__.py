"""Planning for what the sensor cannot see (Yu 2022, chapters 2 and 3). Each planner chooses an acceleration."""
