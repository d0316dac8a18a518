"""The results of the paper and of its generalisations, computed and drawn."""
