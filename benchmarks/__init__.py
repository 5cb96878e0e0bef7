"""Speed and memory, each beside a peer. Run `python -m benchmarks` on an idle machine."""
