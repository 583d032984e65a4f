"""The paper's eight result figures, with its baselines. See docs/paper.md."""
