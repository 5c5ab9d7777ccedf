"""Damage real scans in known ways, repair them, and compare with flat tools."""
