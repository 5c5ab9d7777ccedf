"""Clusters, servers and faults for runs to survive."""
