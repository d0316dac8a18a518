"""Loading users' functions and classes, and telling one version of them from another."""
