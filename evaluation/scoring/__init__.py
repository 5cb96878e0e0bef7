"""From episodes and labels to figures."""
