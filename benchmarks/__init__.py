"""Speed and scale, each measured as a ratio in one run. See docs/performance.md."""
