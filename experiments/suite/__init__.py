"""The benchmark: its tasks, metered environments and scores."""
