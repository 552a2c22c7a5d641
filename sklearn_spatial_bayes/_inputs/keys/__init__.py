"""The keys of regions, groups and periods, across their spellings and types."""
