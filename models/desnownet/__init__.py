"""DeSnowNet (Yu 2022, chapter 4)."""
