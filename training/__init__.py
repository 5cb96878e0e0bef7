"""What a run does around `Trainer.fit`."""
