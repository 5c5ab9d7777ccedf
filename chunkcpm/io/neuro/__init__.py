"""The formats of cortical surfaces and their data."""
