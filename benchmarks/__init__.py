"""Speed and memory, as ratios measured side by side. docs/explanation/benchmarks.md has the results."""
